package io.clusterlimiter.jdbc;

import static io.clusterlimiter.jdbc.Database.eventually;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.LocalLimiter;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Proxy;
import java.sql.Connection;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;
import javax.sql.DataSource;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Housekeeping goes on after an {@link Error} on the threads that do it. */
class ErrorTest {
  @RegisterExtension final Database db = new Database();

  private final Limiter limiter = LocalLimiter.of(1);
  private final AtomicInteger errorsLeft = new AtomicInteger(3);

  /**
   * Fails the first calls that the budget's own threads make, here or on a connection from here.
   */
  private <T> T failing(Class<T> type, T real) {
    return type.cast(
        Proxy.newProxyInstance(
            getClass().getClassLoader(),
            new Class<?>[] {type},
            (proxy, method, arguments) -> {
              if (Thread.currentThread().getName().startsWith("cluster-limiter-jdbc")
                  && errorsLeft.getAndDecrement() > 0) {
                throw new OutOfMemoryError("for the test");
              }
              try {
                Object result = method.invoke(real, arguments);
                return result instanceof Connection c ? failing(Connection.class, c) : result;
              } catch (InvocationTargetException e) {
                throw e.getCause();
              }
            }));
  }

  @Test
  void poolStillMakesRoom() throws Exception {
    HikariDataSource pool = db.pool("orders", 1, failing(Limiter.class, limiter));
    db.burst(pool, 1);
    eventually().until(() -> errorsLeft.get() < 0);

    limiter.acquireAsync(1).get(30, SECONDS).close();

    db.awaitBackends(0);
  }

  @Test
  void droppedUnpooledConnectionStillReturnsItsUnit() throws Exception {
    DataSource driver = failing(DataSource.class, db.driver("job"));
    Connection connection =
        ConnectionBudget.unpooled(driver, limiter, Duration.ZERO).getConnection();
    eventually().until(() -> errorsLeft.get() <= 0);

    connection.unwrap(Connection.class).close();

    eventually().until(() -> limiter.stats().inUse() == 0);
  }
}
