package io.clusterlimiter.demo;

import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisProcess;
import java.io.IOException;
import java.io.PrintStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.sql.SQLException;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;

/** Starts the servers, tells the {@link Story} and exits with its verdict. */
public final class Demo {
  private static final int CANNOT_RUN = 2;
  private static final String USAGE =
      """
      Usage: bin/demo [--picture FILE] [REDIS_URL]

      Shows services sharing a PostgreSQL connection budget, in about a minute.
      It starts its own PostgreSQL, and its own Redis unless given one. On a given
      Redis it uses one limiter with a random name, and restarts and flushes nothing.
      At the end it draws the run as an SVG, in FILE or dev/demo/target/demo.svg.

      Exit code: 0 the cap held; 1 it was broken, or a scene failed; 2 could not run.
      """;

  private Demo() {}

  /** The launcher sets {@code demo.terminal}, since Java cannot ask it of the output alone. */
  public static void main(String[] args) throws InterruptedException {
    if (args.length == 1 && List.of("-h", "--help").contains(args[0])) {
      System.out.print(USAGE);
      return;
    }
    Options options;
    try {
      options = Options.parse(Path.of(System.getProperty("demo.picture", "demo.svg")), args);
    } catch (IllegalArgumentException e) {
      System.err.print(e.getMessage() + ".\n\n" + USAGE);
      System.exit(CANNOT_RUN);
      return;
    }
    PrintStream errors = System.err;
    boolean terminal = Boolean.getBoolean("demo.terminal");
    Screen screen = new Screen(System.out, terminal);
    if (terminal) {
      System.setErr(screen.asStream());
    }
    try {
      System.exit(run(options, screen));
    } catch (SQLException | RuntimeException e) {
      errors.println("The demo could not run: " + e.getMessage());
      System.exit(CANNOT_RUN);
    }
  }

  private static int run(Options options, Screen screen) throws SQLException, InterruptedException {
    Ledger ledger = run(options.redisUrl(), screen);
    int verdict = Summary.print(ledger, screen::say);
    try {
      Files.writeString(options.picture(), Picture.of(ledger));
      screen.say("The picture of this run is in " + options.picture());
      return verdict;
    } catch (IOException e) {
      screen.say("The picture could not be written: " + e);
      return verdict == 0 ? CANNOT_RUN : verdict;
    }
  }

  private static Ledger run(Optional<String> givenUrl, Screen screen)
      throws SQLException, InterruptedException {
    if (givenUrl.isPresent()) {
      // A name that cannot be one of the user's own limiters.
      String name = "demo-" + UUID.randomUUID().toString().substring(0, 8);
      return run(givenUrl.get(), name, Optional.empty(), screen);
    }
    try (RedisProcess redis = RedisProcess.start()) {
      return run(redis.url(), "orders-db", Optional.of(redis), screen);
    }
  }

  private static Ledger run(String url, String name, Optional<RedisProcess> ownRedis, Screen screen)
      throws SQLException, InterruptedException {
    Ledger ledger = new Ledger();
    try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(url)) {
      var unused = admin.status(name); // Fails now if Redis cannot be used.
      if (ownRedis.isEmpty()) {
        Runtime.getRuntime().addShutdownHook(new Thread(() -> clearLimit(url, name)));
      }
      try (PostgresServer postgres = startPostgres();
          Witness witness = new Witness(postgres);
          Fleet fleet = new Fleet(postgres.jdbcUrl(), url, name, ledger)) {
        screen.say(
            "PostgreSQL allows " + Story.MAX_CONNECTIONS + " connections; one counts the rest.");
        screen.say(
            "The limiter is "
                + name
                + " on "
                + withoutSecrets(url)
                + ". With the command line built:");
        screen.say("  bin/cluster-limiter top --url " + withoutSecrets(url));
        screen.say("");
        new Story(fleet, witness, ledger, screen, admin, name).tell(ownRedis);
      } finally {
        screen.removePanel();
      }
    }
    return ledger;
  }

  /** An override would keep the limiter's keys in the user's Redis for ever; the rest expires. */
  private static void clearLimit(String url, String name) {
    try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(url)) {
      if (admin.status(name).isPresent()) {
        admin.clearLimit(name);
      }
    } catch (LimiterUnavailableException e) {
      System.err.println("The keys of " + name + " may stay in Redis: " + e.getMessage());
    }
  }

  private static PostgresServer startPostgres() {
    return PostgresServer.start(
        Map.of(
            "max_connections",
            String.valueOf(Story.MAX_CONNECTIONS),
            "superuser_reserved_connections",
            "0"));
  }

  /** Hides whatever could be a credential, however the URL is spelt. */
  static String withoutSecrets(String url) {
    String plain = url.strip();
    int scheme = plain.indexOf("://") < 0 ? 0 : plain.indexOf("://") + "://".length();
    int at = plain.lastIndexOf('@');
    int query = plain.indexOf('?') < 0 ? plain.length() : plain.indexOf('?');
    if (query < at || (at >= 0 && at < scheme)) {
      return "YOUR_URL"; // It is not clear which part is the password.
    }
    return plain.substring(0, scheme)
        + (at < 0 ? plain.substring(scheme, query) : "***" + plain.substring(at, query))
        + (query < plain.length() ? "?***" : "");
  }
}
