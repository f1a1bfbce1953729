package io.clusterlimiter.testkit;

import java.util.Map;
import javax.sql.DataSource;
import org.postgresql.ds.PGSimpleDataSource;

/**
 * A real PostgreSQL 14: a container where a Docker engine answers, otherwise a process. Every role
 * is let in without a password. The superuser and the first database are both {@code postgres}.
 */
public interface PostgresServer extends AutoCloseable {

  /** This JVM's common server. Use roles and tables of your own on it, and do not close it. */
  static PostgresServer shared() {
    return SharedServers.postgres();
  }

  /** Starts a server that allows 300 connections. */
  static PostgresServer start() {
    return start(Map.of());
  }

  /** Starts a server with settings such as {@code Map.of("max_connections", "25")}. */
  static PostgresServer start(Map<String, String> settings) {
    return Docker.answers() ? new PostgresContainer(settings) : PostgresProcess.start(settings);
  }

  String host();

  int port();

  /** Which PostgreSQL this is and where it came from. */
  String description();

  /** The URL that connects as the superuser. */
  default String jdbcUrl() {
    return jdbcUrl("postgres");
  }

  /**
   * The URL that connects as a role. It has a query already, so add parameters with an ampersand.
   */
  default String jdbcUrl(String role) {
    return "jdbc:postgresql://" + host() + ":" + port() + "/postgres?user=" + role;
  }

  /** Unpooled connections as the superuser. */
  default DataSource dataSource() {
    PGSimpleDataSource source = new PGSimpleDataSource();
    source.setUrl(jdbcUrl());
    return source;
  }

  @Override
  void close();
}
