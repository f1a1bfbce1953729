package io.clusterlimiter.jdbc.internal;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.lang.reflect.Method;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.Statement;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;

/** A permit for each connection, held until its user closes it. */
public final class UnpooledSource extends PermitSource {
  private final Limiter limiter;
  private final Duration maxWait;
  private final boolean abortOnLeaseLoss;
  private final Refusals refusals;

  public UnpooledSource(
      DataSource source, Limiter limiter, Duration maxWait, boolean abortOnLeaseLoss) {
    super(source);
    this.limiter = limiter;
    this.maxWait = maxWait;
    this.abortOnLeaseLoss = abortOnLeaseLoss;
    this.refusals = new Refusals(limiter);
  }

  @Override
  Permit acquire() throws SQLException, InterruptedException {
    Optional<Permit> permit;
    try {
      permit = limiter.tryAcquire(maxWait);
    } catch (RuntimeException e) {
      throw refusals.failure(e);
    }
    return permit.orElseThrow(
        () -> refusals.timeout("No connection after " + maxWait.toMillis() + " ms"));
  }

  @Override
  Connection adopt(Connection connection, Permit permit) {
    Watched watched = new Watched(connection, permit);
    watched.watch();
    if (abortOnLeaseLoss) {
      var unused =
          permit
              .revoked()
              .thenAccept(
                  reason -> {
                    if (reason != Revocation.DRAINED) {
                      Background.TIMER.run(() -> watched.abort(refusals.describe(reason)));
                    }
                  });
    }
    return View.asConnection(watched);
  }

  /**
   * A connection can end without a call to its view: the driver drops it, or its user unwraps and
   * closes it. With no pool to notice, look now and then.
   */
  private static final class Watched extends PhysicalConnection {
    private final Offspring offspring = new Offspring();
    private volatile Crew.@Nullable Task nextLook;

    Watched(Connection connection, Permit permit) {
      super(connection, permit);
    }

    void watch() {
      nextLook = Background.TIMER.after(LOOK_INTERVAL, () -> Background.CALLERS.run(this::look));
    }

    private void look() {
      if (isClosed() || isDropped()) {
        closeQuietly();
      } else {
        watch();
      }
    }

    @Override
    List<Statement> statements() {
      return offspring.executing();
    }

    @Override
    void released() {
      Crew.Task look = nextLook;
      if (look != null) {
        look.cancel();
      }
    }

    @Override
    @Nullable Object handle(Object proxy, Method method, Object[] arguments) throws Throwable {
      return offspring.adopt(proxy, method, super.handle(proxy, method, arguments));
    }
  }
}
