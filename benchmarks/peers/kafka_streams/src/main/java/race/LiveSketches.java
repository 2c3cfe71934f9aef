package race;

import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/**
 * The job tuned by hand, for a partition whose clicks come in order. The open minute lives on the heap, which takes the
 * place of the store's cache, and is written to the store within each transaction.
 */
final class LiveSketches implements Processor<byte[], Click, Void, Void> {
    private static final long MINUTE = 60_000;

    private KeyValueStore<Long, Minute> store;
    private int partition;
    private long start;
    private Minute minute;
    private boolean changed;

    static Topology topology(String topic) {
        var minutes = Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore("minutes"), Serdes.Long(), Minute.SERDE);
        return new Topology()
                .addSource("clicks", new ByteArrayDeserializer(), Click.SERDE.deserializer(), topic)
                .addProcessor("count", LiveSketches::new, "clicks")
                .addStateStore(minutes, "count")
                .addStateStore(new BeforeCommit.Builder(), "count");
    }

    @Override
    public void init(ProcessorContext<Void, Void> context) {
        store = context.getStateStore("minutes");
        partition = context.taskId().partition();
        minute = null;
        changed = false;
        try (var stored = store.all()) {
            if (stored.hasNext()) {
                var open = stored.next();
                start = open.key;
                minute = open.value;
            }
        }
        context.<BeforeCommit>getStateStore(BeforeCommit.NAME).run(this::save);
    }

    @Override
    public void process(Record<byte[], Click> record) {
        long time = record.value().ts.toEpochMilli();
        if (minute == null || time >= start + MINUTE) {
            if (minute != null) {
                minute.print(partition, start);
                store.put(start, null);
            }
            start = time - time % MINUTE;
            minute = new Minute();
        }
        minute.add(record.value());
        changed = true;
    }

    private void save() {
        if (changed) {
            store.put(start, minute);
            changed = false;
        }
    }
}
