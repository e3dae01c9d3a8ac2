import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.StreamReadFeature;
import com.fasterxml.jackson.core.StreamWriteFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.ObjectWriter;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.Map;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Produced;
import org.apache.kafka.streams.processor.api.FixedKeyProcessor;
import org.apache.kafka.streams.processor.api.FixedKeyProcessorContext;
import org.apache.kafka.streams.processor.api.FixedKeyRecord;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/** The job of plain_job.py in Kafka Streams, exactly-once, with a cached RocksDB store. */
public class StreamsJob implements FixedKeyProcessor<String, byte[], byte[]> {
  public record Event(Object id, double p, Map<String, Double> context) {}

  public record Decision(
      String key, Object id, long index, double p, double level, boolean discovery, double weight,
      double wealth, String rule, double alpha, int model, int partition, long offset,
      Map<String, Double> context) {}

  public record Layer(float[][] matrix, float[] bias) {}

  public record Network(String[] names, Layer[] layers) {}

  static final double ALPHA = 0.05, W0 = 0.75 * ALPHA, CUT = 0.5;
  static final double[] SHARES = {0.40, 0.45, 0.10, 0.05};
  static final double[] RATES = {2e-2, 1e-3, 1e-5, 1e-7};
  static final double[] HASTES = {30, 5, 0.3, 0};
  static final int TESTS = 4, DISCOVERIES = 5;

  static final ObjectMapper JSON =
      new ObjectMapper(
          JsonFactory.builder()
              .enable(StreamReadFeature.USE_FAST_DOUBLE_PARSER)
              .enable(StreamWriteFeature.USE_FAST_DOUBLE_WRITER)
              .build());
  static final ObjectReader EVENTS = JSON.readerFor(Event.class);
  static final ObjectWriter DECISIONS = JSON.writerFor(Decision.class);
  static Network network;

  private FixedKeyProcessorContext<String, byte[]> stream;
  private KeyValueStore<String, byte[]> table;

  @Override
  public void init(FixedKeyProcessorContext<String, byte[]> stream) {
    this.stream = stream;
    table = stream.getStateStore("wealth");
  }

  @Override
  public void process(FixedKeyRecord<String, byte[]> record) {
    try {
      Decision decision = decide(record.key(), EVENTS.readValue(record.value()));
      stream.forward(record.withValue(DECISIONS.writeValueAsBytes(decision)));
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  private Decision decide(String key, Event event) {
    double[] state = {SHARES[0] * W0, SHARES[1] * W0, SHARES[2] * W0, SHARES[3] * W0, 0, 0};
    byte[] stored = table.get(key);
    if (stored != null) ByteBuffer.wrap(stored).asDoubleBuffer().get(state);

    double weight = weigh(event.context()), staked = 0, wealth = 0;
    double[] stakes = new double[4];
    for (int purse = 0; purse < 4; purse++) {
      double odds = (RATES[purse] + HASTES[purse] / (state[TESTS] + 20)) * weight;
      stakes[purse] = state[purse] * odds / (1 + odds);
      staked += stakes[purse];
    }
    double level = Math.min(CUT, (1 - CUT) * staked);
    boolean discovery = event.p() <= level;
    double paid = event.p() > CUT ? level / (1 - CUT) / staked : 0;
    double earned = !discovery ? 0 : state[DISCOVERIES] > 0 ? ALPHA : ALPHA - W0;
    for (int purse = 0; purse < 4; purse++) {
      state[purse] += SHARES[purse] * earned - paid * stakes[purse];
      wealth += state[purse];
    }
    state[TESTS]++;
    if (discovery) state[DISCOVERIES]++;

    ByteBuffer updated = ByteBuffer.allocate(8 * state.length);
    updated.asDoubleBuffer().put(state);
    table.put(key, updated.array());
    var source = stream.recordMetadata().orElseThrow();
    return new Decision(
        key, event.id(), (long) state[TESTS], event.p(), level, discovery, weight, wealth, "paced",
        ALPHA, 1, source.partition(), source.offset(), event.context());
  }

  private static double weigh(Map<String, Double> context) {
    float[] values = new float[network.names().length];
    for (int i = 0; i < values.length; i++) {
      values[i] = context.getOrDefault(network.names()[i], 0.0).floatValue();
    }
    for (int depth = 0; depth < network.layers().length; depth++) {
      Layer layer = network.layers()[depth];
      float[] sums = layer.bias().clone();
      for (int i = 0; i < values.length; i++) {
        float value = depth == 0 ? values[i] : Math.max(values[i], 0);
        float[] row = layer.matrix()[i];
        for (int unit = 0; unit < sums.length; unit++) sums[unit] += value * row[unit];
      }
      values = sums;
    }
    return Math.exp(Math.min(Math.max(values[0], -3.5), 3.5));
  }

  /** Arguments: broker, app, input topic, data directory, network file. */
  public static void main(String[] arguments) throws IOException {
    network = JSON.readValue(new File(arguments[4]), Network.class);
    Properties settings = new Properties();
    settings.put("bootstrap.servers", arguments[0]);
    settings.put("application.id", arguments[1]);
    settings.put("state.dir", arguments[3]);
    settings.put("processing.guarantee", "exactly_once_v2");
    // Set for throughput: the defaults commit every 100 ms and send 16 KB at a time.
    settings.put("commit.interval.ms", 1000);
    settings.put("statestore.cache.max.bytes", 64 << 20);
    settings.put("producer.batch.size", 900_000);
    settings.put("producer.linger.ms", 100);
    settings.put("consumer.max.poll.records", 5000);

    StreamsBuilder builder = new StreamsBuilder();
    builder.addStateStore(
        Stores.keyValueStoreBuilder(
                Stores.persistentKeyValueStore("wealth"), Serdes.String(), Serdes.ByteArray())
            .withCachingEnabled());
    builder.stream(arguments[2], Consumed.with(Serdes.String(), Serdes.ByteArray()))
        .processValues(StreamsJob::new, "wealth")
        .to(arguments[1] + "-decisions", Produced.with(Serdes.String(), Serdes.ByteArray()));
    new KafkaStreams(builder.build(), settings).start();
  }
}
