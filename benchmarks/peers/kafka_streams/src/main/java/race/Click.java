package race;

import com.alibaba.fastjson2.JSON;
import java.time.Instant;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;

/** The fields of a click that the job needs, named as in its JSON. */
public final class Click {
    static final Serde<Click> SERDE = Serdes.serdeFrom(
            (topic, click) -> JSON.toJSONBytes(click), (topic, bytes) -> JSON.parseObject(bytes, Click.class));

    public Instant ts;
    public String visitor_id;
    public String url;
    public double latency_ms;
}
