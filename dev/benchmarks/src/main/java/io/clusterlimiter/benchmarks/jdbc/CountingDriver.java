package io.clusterlimiter.benchmarks.jdbc;

import com.zaxxer.hikari.HikariConfig;
import java.sql.Connection;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;
import org.postgresql.ds.PGSimpleDataSource;

/** PostgreSQL's data source, counting the connections that it opens and those refused as excess. */
final class CountingDriver extends PGSimpleDataSource {
  private static final long serialVersionUID = 1L;
  static final String TOO_MANY_CONNECTIONS = "53300";

  final AtomicLong opened = new AtomicLong();
  final AtomicLong refused = new AtomicLong();

  private final transient List<Connection> open = new ArrayList<>();
  private int mostOpen;

  CountingDriver(String url) {
    setUrl(url);
  }

  HikariConfig poolOf(int size) {
    HikariConfig config = new HikariConfig();
    config.setDataSource(this);
    config.setMaximumPoolSize(size);
    config.setInitializationFailTimeout(-1);
    return config;
  }

  @Override
  public Connection getConnection(@Nullable String user, @Nullable String password)
      throws SQLException {
    try {
      Connection connection = super.getConnection(user, password);
      opened.incrementAndGet();
      note(connection);
      return connection;
    } catch (SQLException e) {
      if (TOO_MANY_CONNECTIONS.equals(e.getSQLState())) {
        refused.incrementAndGet();
      }
      throw e;
    }
  }

  private synchronized void note(Connection fresh) throws SQLException {
    for (Iterator<Connection> each = open.iterator(); each.hasNext(); ) {
      if (each.next().isClosed()) {
        each.remove();
      }
    }
    open.add(fresh);
    mostOpen = Math.max(mostOpen, open.size());
  }

  /** Returns the most connections that have been open at once. */
  synchronized int mostOpen() {
    return mostOpen;
  }
}
