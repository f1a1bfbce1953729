package io.clusterlimiter.jdbc.internal.budget;

import java.sql.SQLTransientConnectionException;
import org.jspecify.annotations.Nullable;

/** The budget gave no connection in time. The type tells that from a fault of the database. */
public final class NoRoomException extends SQLTransientConnectionException {
  private static final long serialVersionUID = 1L;

  NoRoomException(String message, @Nullable Throwable cause) {
    super(message, Refusals.NO_CONNECTION, cause);
  }
}
