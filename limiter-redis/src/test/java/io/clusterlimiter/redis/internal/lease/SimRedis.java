package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.SimClock.MILLIS;

import io.clusterlimiter.testkit.RespConnection;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.function.Consumer;
import java.util.regex.Pattern;

/** The real script on a real Redis, with the simulation's clock and accidents. */
final class SimRedis implements AutoCloseable {
  /** So far ahead that no key expires by the real clock. */
  private static final long EPOCH_MILLIS = 4_000_000_000_000L;

  private static final String OLD_SCRIPT = Lua.join("release-0.1.0.lua");
  private static final String VIRTUAL = Lua.join("virtual.lua");
  private static final Pattern LATER_WORDS =
      Pattern.compile("^((?:\\S+ ){17}\\S+)[^|]*?(?:( \\|(?: \\S+){4}).*)?$");
  private static final String CHANNEL = "news";
  private static final String COPY =
      "for i = 1, 5 do redis.call('DEL', KEYS[i + 5]); redis.call('COPY', KEYS[i], KEYS[i + 5]) end";

  private final SimClock clock;
  private final RespConnection connection;
  private final String sha;
  private final String withheld;
  private final boolean audited;
  private final List<String> keys = new Keys("sim:", UUID.randomUUID().toString()).all();
  private final List<String> saved = keys.stream().map(key -> key + ":saved").toList();
  private final List<SimJvm> subscribers = new ArrayList<>();
  private Consumer<News> observer = news -> {};
  private String oldSha;
  private String epoch = "";
  private int lives;
  private int process = 1;
  private int history = 1;
  private boolean promoted;
  private boolean wary;
  private long upSince;
  private long calls;

  SimRedis(
      SimClock clock, RespConnection connection, String sha, String withheld, boolean audited) {
    this.clock = clock;
    this.connection = connection;
    this.sha = sha;
    this.withheld = withheld;
    this.audited = audited;
    upSince = clock.chance(0.8) ? -3_600_000 * MILLIS : 0;
  }

  /** Loads the script inside its virtual world, and returns its SHA-1. */
  static String load(RespConnection connection, String source) {
    String wrapped = VIRTUAL.replace("--SCRIPT--", source);
    return (String) connection.command("SCRIPT", "LOAD", wrapped);
  }

  /** Returns the field of the state, or null. */
  String field(String name) {
    return (String) connection.command("HGET", keys.get(0), name);
  }

  /** Changes the stored limiter as a call of the older script does, which broadcasts nothing. */
  void callWithOlderScript() {
    String script =
        """
        local limiter = cjson.decode(redis.call('HGET', KEYS[1], 'limiter'))
        limiter.version, limiter.calledAt = limiter.version + 1, tonumber(ARGV[1])
        redis.call('HSET', KEYS[1], 'limiter', cjson.encode(limiter))""";
    String now = Long.toString(EPOCH_MILLIS + clock.now() / MILLIS);
    connection.command("EVAL", script, "1", keys.get(0), now);
  }

  void observe(Consumer<News> observer) {
    this.observer = observer;
  }

  /** From now on somebody is always subscribed, so that an empty Redis never looks new. */
  void allowForSurvivors() {
    wary = true;
  }

  boolean isUp() {
    return clock.now() >= upSince;
  }

  /** Returns a number that changes with each restart and failover. */
  int process() {
    return process;
  }

  boolean showsItsIdentity() {
    return !withheld.equals("info");
  }

  long calls() {
    return calls;
  }

  /** Returns the units that Redis counts for the member. */
  long held(String id) {
    String script =
        """
        local record = cjson.decode(redis.call('HGET', KEYS[1], ARGV[1]))
        return record.granted - record.returned""";
    return (Long) connection.command("EVAL", script, "1", keys.get(0), "m:" + id);
  }

  /** Returns when the member's lease ends, or 0 if it has none. */
  long leaseEnd(String id) {
    Object millis = connection.command("ZSCORE", keys.get(1), id);
    return millis == null ? 0 : (Long.parseLong((String) millis) - EPOCH_MILLIS) * MILLIS;
  }

  /** Returns how often it has lost data, or begun a new epoch for fear that it has. */
  int lives() {
    return lives;
  }

  List<SimJvm> subscribers() {
    return subscribers;
  }

  /** Returns how many keys have a field in the state. */
  long keysStored() {
    List<?> fields = (List<?>) connection.command("HKEYS", keys.get(0));
    return fields.stream().filter(field -> ((String) field).startsWith("k:")).count();
  }

  Reply run(String json, boolean old) {
    return run(json, old, "visitor");
  }

  @SuppressWarnings("unchecked")
  Reply run(String json, boolean old, String service) {
    if (old && oldSha == null) {
      oldSha = load(connection, OLD_SCRIPT);
    }
    List<String> words = new ArrayList<>(List.of("EVALSHA", old ? oldSha : sha, "5"));
    words.addAll(keys);
    words.addAll(List.of(json, CHANNEL, service, "host", "1"));
    words.add(Long.toString(EPOCH_MILLIS + clock.now() / MILLIS));
    words.addAll(List.of("run" + process, "repl" + history, promoted ? "1" : "0"));
    words.add(Long.toString((clock.now() - upSince) / (1000 * MILLIS)));
    words.addAll(
        List.of(
            Integer.toString(subscribers.size() + (wary ? 1 : 0)),
            withheld,
            audited ? "audit" : "",
            oldSha == null ? "" : "mixed"));
    List<List<Object>> outcome =
        (List<List<Object>>) connection.command(words.toArray(String[]::new));
    calls++;
    clock.note(() -> "redis " + json + "\n             -> " + outcome);

    Reply reply = Reply.parse(outcome.get(0));
    if (reply.message() != null) {
      lives += reply.message().news().epoch().equals(epoch) ? 0 : 1;
      epoch = reply.message().news().epoch();
      observer.accept(reply.message().news());
    }
    List<Object> published = outcome.get(1);
    for (int i = 0; i < published.size(); i += 2) {
      String channel = (String) published.get(i);
      String text = (String) published.get(i + 1);
      for (SimJvm jvm : subscribers) {
        boolean hears = channel.equals(CHANNEL) || channel.endsWith(":" + jvm.id());
        if (hears && !KeyWords.askedBy(text).isEmpty()) {
          jvm.wire().ask(KeyWords.askedBy(text));
        } else if (hears && !text.isEmpty()) {
          jvm.wire()
              .push(
                  Message.parse(
                      jvm.isOld() ? LATER_WORDS.matcher(text).replaceFirst("$1$2") : text));
        }
      }
    }
    return reply;
  }

  void snapshot() {
    copy(keys, saved);
  }

  void flush() {
    delete(keys);
  }

  void evictOneKey() {
    delete(List.of(clock.oneOf(keys)));
  }

  /** A first replica changes the replication id, and loses nothing. */
  void attachReplica() {
    history++;
    promoted = false;
  }

  void restart(long downtime, boolean fromSnapshot) {
    replace(fromSnapshot);
    promoted = false;
    upSince = clock.now() + downtime;
  }

  /** Promotes a long-running replica that has only what the last snapshot held. */
  void failOver() {
    replace(true);
    promoted = true;
    upSince = -3_600_000 * MILLIS;
  }

  private void replace(boolean fromSnapshot) {
    process++;
    history++;
    subscribers.clear();
    if (fromSnapshot) {
      copy(saved, keys);
    } else {
      flush();
    }
  }

  private void copy(List<String> from, List<String> to) {
    lives += to == keys ? 1 : 0;
    List<String> words = new ArrayList<>(List.of("EVAL", COPY, "10"));
    words.addAll(from);
    words.addAll(to);
    connection.command(words.toArray(String[]::new));
  }

  private void delete(List<String> doomed) {
    lives++;
    List<String> words = new ArrayList<>(List.of("DEL"));
    words.addAll(doomed);
    connection.command(words.toArray(String[]::new));
  }

  @Override
  public void close() {
    delete(keys);
    delete(saved);
  }
}
