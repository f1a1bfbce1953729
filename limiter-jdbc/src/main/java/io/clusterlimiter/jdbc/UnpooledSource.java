package io.clusterlimiter.jdbc;

import static java.util.concurrent.TimeUnit.SECONDS;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.sql.Connection;
import java.sql.SQLException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.Future;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;

/** A permit for each connection, held until its user closes it. */
final class UnpooledSource extends PermitSource {
  private final Limiter limiter;
  private final Duration maxWait;
  private final boolean abortOnLeaseLoss;
  private final Refusals refusals;

  UnpooledSource(DataSource source, Limiter limiter, Duration maxWait, boolean abortOnLeaseLoss) {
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
                      watched.abort(Background.BLOCKING, refusals.describe(reason));
                    }
                  });
    }
    return watched.newView();
  }

  /**
   * A connection can end without a call to its view: the driver drops it, or its user closes {@code
   * statement.getConnection()}. With no pool to notice, look now and then.
   */
  private static final class Watched extends PhysicalConnection {
    private volatile @Nullable Future<?> nextLook;

    Watched(Connection connection, Permit permit) {
      super(connection, permit);
    }

    void watch() {
      nextLook =
          Background.after(SECONDS.toNanos(1), () -> Background.BLOCKING.execute(this::look));
    }

    private void look() {
      try {
        if (!isClosed() && !target.isClosed()) {
          watch();
          return;
        }
      } catch (SQLException broken) {
        // A connection that cannot even answer this is of no further use.
      }
      closeQuietly();
    }

    @Override
    void released() {
      Future<?> look = nextLook;
      if (look != null) {
        look.cancel(false);
      }
    }
  }
}
