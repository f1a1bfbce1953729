package io.clusterlimiter.jdbc;

import java.sql.CallableStatement;
import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.LinkedHashMap;
import java.util.Map;

/** Whether each object that comes from a connection names its maker. */
final class Family {
  private Family() {}

  static Map<String, Boolean> of(Connection connection) throws SQLException {
    Statement plain = connection.createStatement();
    PreparedStatement prepared = connection.prepareStatement("SELECT 1");
    CallableStatement callable = connection.prepareCall("SELECT 1");
    ResultSet schemas = connection.getMetaData().getSchemas();
    Map<String, Boolean> facts = new LinkedHashMap<>();
    facts.put("statement", plain.getConnection() == connection);
    facts.put("prepared", prepared.getConnection() == connection);
    facts.put("callable", callable.getConnection() == connection);
    facts.put("metadata", connection.getMetaData().getConnection() == connection);
    facts.put("metadata's rows", schemas.getStatement().getConnection() == connection);
    facts.put("rows", plain.executeQuery("SELECT 1").getStatement() == plain);
    facts.put("prepared rows", prepared.executeQuery().getStatement() == prepared);
    facts.put("callable rows", callable.executeQuery().getStatement() == callable);
    plain.execute("SELECT 1");
    facts.put("rows asked twice", plain.getResultSet() == plain.getResultSet());
    facts.put("keys", plain.getGeneratedKeys().getStatement() == plain);
    return facts;
  }
}
