package race;

import com.alibaba.fastjson2.JSON;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import org.apache.datasketches.common.ArrayOfStringsSerDe;
import org.apache.datasketches.frequencies.ErrorType;
import org.apache.datasketches.frequencies.ItemsSketch;
import org.apache.datasketches.hll.HllSketch;
import org.apache.datasketches.hll.TgtHllType;
import org.apache.datasketches.kll.KllDoublesSketch;
import org.apache.datasketches.memory.Memory;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;

/** A minute of clicks: 8,192 registers, up to 768 pages, and ranks to within 1.3%. */
record Minute(HllSketch visitors, ItemsSketch<String> pages, KllDoublesSketch latency) {
    private static final ArrayOfStringsSerDe STRINGS = new ArrayOfStringsSerDe();

    static final Serde<Minute> SERDE = Serdes.serdeFrom(
            (topic, minute) -> minute == null ? null : minute.toBytes(),
            (topic, bytes) -> bytes == null ? null : fromBytes(ByteBuffer.wrap(bytes)));

    Minute() {
        this(new HllSketch(13, TgtHllType.HLL_8), new ItemsSketch<>(1024), KllDoublesSketch.newHeapInstance(200));
    }

    Minute add(Click click) {
        visitors.update(click.visitor_id);
        pages.update(click.url);
        latency.update(click.latency_ms);
        return this;
    }

    void print(int partition, long start) {
        var top = Arrays.stream(pages.getFrequentItems(ErrorType.NO_FALSE_NEGATIVES))
                .limit(10)
                .map(row -> List.of(row.getItem(), row.getEstimate()))
                .toList();
        System.out.println("minute " + JSON.toJSONString(Map.of(
                "partition", partition,
                "start", start,
                "count", latency.getN(),
                "visitors", visitors.getEstimate(),
                "top", top,
                "quantiles", latency.getQuantiles(new double[] {0.5, 0.99}))));
    }

    private byte[] toBytes() {
        var parts = List.of(visitors.toUpdatableByteArray(), pages.toByteArray(STRINGS), latency.toByteArray());
        var buffer = ByteBuffer.allocate(parts.stream().mapToInt(part -> Integer.BYTES + part.length).sum());
        parts.forEach(part -> buffer.putInt(part.length).put(part));
        return buffer.array();
    }

    private static Minute fromBytes(ByteBuffer buffer) {
        return new Minute(
                HllSketch.heapify(next(buffer)),
                ItemsSketch.getInstance(next(buffer), STRINGS),
                KllDoublesSketch.heapify(next(buffer)));
    }

    private static Memory next(ByteBuffer buffer) {
        var part = new byte[buffer.getInt()];
        buffer.get(part);
        return Memory.wrap(part);
    }
}
