package io.clusterlimiter.jdbc;

import java.lang.reflect.InvocationHandler;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.sql.Connection;
import java.sql.SQLClientInfoException;
import java.sql.SQLException;
import java.sql.SQLNonTransientConnectionException;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** A view of a connection that steps in on a few calls and passes on the rest. */
abstract class ConnectionProxy implements InvocationHandler {
  private static final Class<?>[] INTERFACES = {Connection.class};
  private static final Object[] NO_ARGUMENTS = {};

  /** The SQLSTATE for "the connection does not exist". */
  private static final String DOES_NOT_EXIST = "08003";

  final Connection target;

  ConnectionProxy(Connection target) {
    this.target = target;
  }

  final Connection newView() {
    return (Connection)
        Proxy.newProxyInstance(ConnectionProxy.class.getClassLoader(), INTERFACES, this);
  }

  /** Returns what is behind a view, or null if {@code connection} is none. */
  static @Nullable InvocationHandler behind(Object connection) {
    return Proxy.isProxyClass(connection.getClass())
        ? Proxy.getInvocationHandler(connection)
        : null;
  }

  /** Handles a call to a method of {@link Connection}. */
  abstract @Nullable Object handle(Method method, Object[] arguments) throws Throwable;

  final @Nullable Object forward(Method method, Object[] arguments) throws Throwable {
    try {
      return method.invoke(target, arguments);
    } catch (InvocationTargetException e) {
      throw e.getTargetException();
    }
  }

  /** Answers a call other than {@code close} as JDBC says that a closed connection does. */
  static @Nullable Object answerClosed(Method method, String message) throws SQLException {
    return switch (method.getName()) {
      case "isClosed" -> true;
      case "isValid" -> false;
      case "abort" -> null;
      case "setClientInfo" -> throw new SQLClientInfoException(message, DOES_NOT_EXIST, Map.of());
      default -> throw new SQLNonTransientConnectionException(message, DOES_NOT_EXIST);
    };
  }

  @Override
  public final @Nullable Object invoke(Object view, Method method, Object @Nullable [] arguments)
      throws Throwable {
    Object[] given = arguments == null ? NO_ARGUMENTS : arguments;
    if (method.getDeclaringClass() != Object.class) {
      return handle(method, given);
    }
    return switch (method.getName()) {
      case "equals" -> view == given[0];
      case "hashCode" -> System.identityHashCode(view);
      default -> target.toString();
    };
  }
}
