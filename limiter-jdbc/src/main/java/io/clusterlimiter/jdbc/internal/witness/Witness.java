package io.clusterlimiter.jdbc.internal.witness;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.sql.Connection;
import java.sql.SQLException;
import java.util.Map;
import java.util.Set;

/**
 * One pool's marks in its database server, and its view of everyone's. A mark names the budget and
 * a <em>holder</em>, and goes with its session. Any thread may call, with a connection that nobody
 * else is using; the connection is left as it was found.
 *
 * <p>Members of different releases count each other's marks, so their format, which
 * docs/reference/marks.md gives, must not change.
 */
public interface Witness {
  /** Returns the witness for the kind of database that the connection leads to. */
  static Witness of(Connection connection, String prefix, String limiter, int holder)
      throws SQLException {
    String product = String.valueOf(connection.getMetaData().getDatabaseProductName());
    return switch (product) {
      case "PostgreSQL" -> new PostgresWitness(key(prefix, limiter), holder);
      case "MySQL", "MariaDB" -> new MySqlWitness(key(prefix, limiter), holder);
      default ->
          throw new UnusableException(
              "the database is " + product + ", not PostgreSQL, MySQL or MariaDB");
    };
  }

  /** Names a budget in a way that an operator can repeat in SQL. */
  private static int key(String prefix, String limiter) {
    try {
      byte[] name = (prefix + "{" + limiter + "}").getBytes(UTF_8);
      return ByteBuffer.wrap(MessageDigest.getInstance("SHA-256").digest(name)).getInt();
    } catch (NoSuchAlgorithmException e) {
      throw new IllegalStateException("Every JVM has SHA-256", e);
    }
  }

  /**
   * Marks the session unless it is marked, and then counts, in one round trip. Of any two sessions
   * that do so, at least one sees the other.
   */
  Count mark(Connection connection, int limit) throws SQLException;

  /** Returns the holder of each marked session. */
  Map<Long, Integer> list(Connection connection, int limit) throws SQLException;

  /**
   * Returns whether a statement on this idle connection could be felt by its next borrower, as by
   * fixing the snapshot of a transaction that HikariCP left open in setting the schema.
   */
  boolean wouldDisturb(Connection connection) throws SQLException;

  /**
   * What a session has found in marking itself.
   *
   * @param server tells apart the servers that one URL may lead to
   * @param marked all the sessions that are marked there, itself included
   */
  record Count(long server, long session, Set<Long> marked) {}

  /** Marks cannot work here. The message says why, as a clause in lower case. */
  final class UnusableException extends SQLException {
    private static final long serialVersionUID = 1L;

    public UnusableException(String why) {
      super(why);
    }

    /** Leaves the driver's message to the cause, as nothing says what a wrapper puts in it. */
    public static UnusableException failedWith(Exception cause) {
      var failure =
          new UnusableException(
              cause instanceof SQLException e
                  ? "the database refused the statement with SQLSTATE " + e.getSQLState()
                  : "the driver threw " + cause.getClass().getName());
      failure.initCause(cause);
      return failure;
    }
  }
}
