package race;

import java.time.Duration;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.serialization.StringSerializer;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.Suppressed;
import org.apache.kafka.streams.kstream.TimeWindows;
import org.apache.kafka.streams.kstream.Windowed;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.Stores;

/** The job in the DSL. A store's cache holds bytes, so every click reads and writes its minute through the serde. */
final class WindowedAggregate {
    private static final Duration MINUTE = Duration.ofMinutes(1);

    static Topology topology(String topic) {
        // Reading every key as the same gives each partition one aggregate, with no repartition topic.
        var oneKey = Serdes.<String>serdeFrom(new StringSerializer(), (from, bytes) -> "all");
        var store = Stores.inMemoryWindowStore("minutes", MINUTE.multipliedBy(2), MINUTE, false);
        var builder = new StreamsBuilder();
        builder.stream(topic, Consumed.with(oneKey, Click.SERDE)
                        .withTimestampExtractor((record, latest) -> ((Click) record.value()).ts.toEpochMilli()))
                .groupByKey()
                .windowedBy(TimeWindows.ofSizeWithNoGrace(MINUTE))
                .aggregate(
                        Minute::new,
                        (key, click, minute) -> minute.add(click),
                        Materialized.<String, Minute>as(store).withValueSerde(Minute.SERDE).withCachingEnabled())
                .suppress(Suppressed.untilWindowCloses(Suppressed.BufferConfig.unbounded()))
                .toStream()
                .process(Printer::new);
        return builder.build();
    }

    private static final class Printer extends ContextualProcessor<Windowed<String>, Minute, Void, Void> {
        @Override
        public void process(Record<Windowed<String>, Minute> record) {
            record.value().print(context().taskId().partition(), record.key().window().start());
        }
    }
}
