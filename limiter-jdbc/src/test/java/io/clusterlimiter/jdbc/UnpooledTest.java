package io.clusterlimiter.jdbc;

import static io.clusterlimiter.jdbc.Database.eventually;
import static io.clusterlimiter.jdbc.Database.inBackground;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.LocalLimiter;
import java.lang.reflect.Proxy;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLTransientConnectionException;
import java.sql.Statement;
import java.time.Duration;
import java.util.concurrent.Callable;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Future;
import javax.sql.DataSource;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.postgresql.PGStatement;
import org.postgresql.ds.PGSimpleDataSource;

class UnpooledTest {
  @RegisterExtension final Database db = new Database();

  private final Limiter limiter = LocalLimiter.builder("orders-db", 1).build();

  private DataSource source(Duration maxWait) {
    return ConnectionBudget.unpooled(db.driver("job"), limiter, maxWait);
  }

  @Test
  void nextConnectionOpensWhenTheLastOneCloses() throws Exception {
    DataSource source = source(Duration.ofSeconds(30));
    Connection first = source.getConnection();
    Future<Connection> second = inBackground(() -> source.getConnection(db.role, ""));
    eventually().until(() -> limiter.stats().waiting() == 1);
    assertThat(db.backends()).isEqualTo(1);

    first.close();
    db.closing(second.get(30, SECONDS));
    first.close();

    assertThat(first.isValid(1)).isFalse();
    assertThat(limiter.stats().inUse()).isEqualTo(1);
  }

  @Test
  void timeoutSaysWhoHoldsTheBudget() throws Exception {
    DataSource source = source(Duration.ofMillis(20));
    db.borrow(source, 1);

    assertThatThrownBy(source::getConnection)
        .isInstanceOf(SQLTransientConnectionException.class)
        .hasMessageStartingWith("No connection after 20 ms: the connection budget 'orders-db'")
        .hasMessageContaining("most held by");
  }

  @Test
  void failedConnectReturnsItsUnit() {
    assertThatThrownBy(() -> source(Duration.ZERO).getConnection("no_such_role", ""))
        .hasMessageContaining("no_such_role");
    assertThat(limiter.stats().inUse()).isZero();
  }

  @Test
  void droppedConnectionReturnsItsUnitWithoutBeingClosed() throws Exception {
    Connection connection = db.closing(source(Duration.ZERO).getConnection());

    assertThatThrownBy(
            () -> Database.execute(connection, "SELECT pg_terminate_backend(pg_backend_pid())"))
        .isInstanceOf(SQLException.class);

    eventually().until(() -> limiter.stats().inUse() == 0);
  }

  @Test
  void interruptedCallerKeepsItsFlagAndTakesNothing() {
    DataSource source = source(Duration.ofSeconds(30));
    Thread.currentThread().interrupt();

    assertThatThrownBy(source::getConnection).hasCauseInstanceOf(InterruptedException.class);

    assertThat(Thread.interrupted()).isTrue();
    assertThat(limiter.stats().inUse()).isZero();
  }

  @Test
  void whatAConnectionMakesLeadsBackToItAsTheDriversOwnDoes() throws Exception {
    Connection connection = db.closing(source(Duration.ZERO).getConnection());

    assertThat(Family.of(connection))
        .isEqualTo(Family.of(db.closing(db.driver("plain").getConnection())))
        .doesNotContainValue(false);
    assertThat(connection.prepareStatement("SELECT 1")).isInstanceOf(PGStatement.class);
  }

  @Test
  void closingThroughAStatementReturnsTheUnitAtOnce() throws Exception {
    Statement statement = source(Duration.ZERO).getConnection().createStatement();

    statement.executeQuery("SELECT 1").getStatement().getConnection().close();

    assertThat(limiter.stats().inUse()).isZero();
  }

  @Test
  void negativeWaitIsRefused() {
    assertThatIllegalArgumentException()
        .isThrownBy(() -> source(Duration.ofSeconds(-1)))
        .withMessage("maxWait is PT-1S; it must be zero or more");
  }

  @Test
  void abortStopsAQueryThroughItsStatementWhereTheDriverIsNotKnown() throws Exception {
    DataSource source =
        ConnectionBudget.builder(limiter)
            .abortOnLeaseLoss(true)
            .unpooled(driverIgnoring("isWrapperFor"), Duration.ZERO);
    Connection connection = source.getConnection();
    Statement oldest = connection.createStatement();
    for (int i = 0; i < 100; i++) {
      connection.createStatement().close();
    }
    db.startSleeping(() -> oldest.execute("SELECT pg_sleep(600)"));

    limiter.close();

    db.awaitBackends(0);
    assertThatThrownBy(connection::commit)
        .hasMessage("The connection was aborted: the connection budget 'orders-db' was closed");
  }

  @Test
  void abortedConnectionIsClosedWhereTheDriversAbortDoesNothing() throws Exception {
    Connection connection =
        ConnectionBudget.unpooled(driverIgnoring("abort"), limiter, Duration.ZERO).getConnection();

    connection.abort(Runnable::run);

    db.awaitBackends(0);
    assertThat(limiter.stats().inUse()).isZero();
    assertThat(connection.isClosed()).isTrue();
  }

  @Test
  void connectionStuckInItsDriverDelaysNoOtherAbort() throws Exception {
    limiter.setLimit(3);
    CountDownLatch unstuck = new CountDownLatch(1);
    db.closing(unstuck::countDown);
    ConnectionBudget.Builder aborting = ConnectionBudget.builder(limiter).abortOnLeaseLoss(true);
    DataSource stuck =
        driverAnswering(
            "abort",
            () -> {
              unstuck.await();
              return null;
            });
    aborting.unpooled(stuck, Duration.ZERO).getConnection();
    Future<?> query =
        db.startEndlessQuery(aborting.unpooled(db.driver("job"), Duration.ZERO).getConnection());
    aborting.unpooled(stuck, Duration.ZERO).getConnection();

    limiter.close();

    assertThatThrownBy(() -> query.get(30, SECONDS)).hasCauseInstanceOf(SQLException.class);
    db.awaitBackends(2);
    unstuck.countDown();
    db.awaitBackends(0);
  }

  /** Real connections that answer one method with false, or nothing. */
  private DataSource driverIgnoring(String ignored) {
    return driverAnswering(ignored, () -> false);
  }

  private DataSource driverAnswering(String name, Callable<?> answer) {
    PGSimpleDataSource source =
        new PGSimpleDataSource() {
          @Override
          public Connection getConnection(String user, String password) throws SQLException {
            Connection real = super.getConnection(user, password);
            return (Connection)
                Proxy.newProxyInstance(
                    getClass().getClassLoader(),
                    new Class<?>[] {Connection.class},
                    (proxy, method, arguments) ->
                        method.getName().equals(name)
                            ? answer.call()
                            : method.invoke(real, arguments));
          }
        };
    source.setUrl(db.url("job"));
    return source;
  }
}
