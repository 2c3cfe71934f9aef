package race;

import java.util.Properties;
import org.apache.kafka.clients.consumer.ConsumerConfig;
import org.apache.kafka.clients.producer.ProducerConfig;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsConfig;

/** Race dsl|processor BROKER TOPIC: one stream thread, exactly once, with its state under the working directory. */
public final class Race {
    public static void main(String[] arguments) {
        var topic = arguments[2];
        var topology = switch (arguments[0]) {
            case "dsl" -> WindowedAggregate.topology(topic);
            case "processor" -> LiveSketches.topology(topic);
            default -> throw new IllegalArgumentException("The variants are dsl and processor");
        };
        var settings = new Properties();
        settings.put(StreamsConfig.APPLICATION_ID_CONFIG, topic);
        settings.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, arguments[1]);
        settings.put(StreamsConfig.STATE_DIR_CONFIG, "kafka-streams");
        settings.put(StreamsConfig.PROCESSING_GUARANTEE_CONFIG, StreamsConfig.EXACTLY_ONCE_V2);
        // As often as our agent checkpoints. The default of 100 ms would cost more.
        settings.put(StreamsConfig.COMMIT_INTERVAL_MS_CONFIG, 500);
        // The process is held still while the backlog is produced.
        settings.put(ConsumerConfig.SESSION_TIMEOUT_MS_CONFIG, 120_000);
        settings.put(ProducerConfig.TRANSACTION_TIMEOUT_CONFIG, 120_000);

        var streams = new KafkaStreams(topology, settings);
        streams.setStateListener((state, before) -> {
            if (state == KafkaStreams.State.ERROR) {
                Runtime.getRuntime().halt(1);
            }
        });
        streams.start();
    }
}
