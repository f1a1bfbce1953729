package io.clusterlimiter.testkit;

import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/** What all tests in one JVM have in common. */
final class SharedServers {
  private static final Set<String> ANNOUNCED = ConcurrentHashMap.newKeySet();
  private static @Nullable RedisServer redis;
  private static @Nullable PostgresServer postgres;
  private static @Nullable MariaDbServer mariaDb;
  private static @Nullable MySqlServer mySql;

  private SharedServers() {}

  static synchronized RedisServer redis() {
    if (redis == null) {
      redis = RedisServer.start();
    }
    return redis;
  }

  static synchronized PostgresServer postgres() {
    if (postgres == null) {
      postgres = PostgresServer.start();
    }
    return postgres;
  }

  static synchronized MariaDbServer mariaDb() {
    if (mariaDb == null) {
      mariaDb = MariaDbServer.start();
    }
    return mariaDb;
  }

  static synchronized MySqlServer mySql() {
    if (mySql == null) {
      mySql = MySqlServer.start();
    }
    return mySql;
  }

  /** Says which kind of server is in use, once for each kind. */
  static void announce(String description) {
    if (ANNOUNCED.add(description)) {
      System.err.println("Using " + description);
    }
  }
}
