package io.clusterlimiter.redis.internal.lease;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.util.Objects;

/** Redis's side of the protocol: the source of each script. */
public final class Lua {
  /** The one script that changes a limiter. */
  public static final String SYNC =
      join("keys.lua", "claims.lua", "epoch.lua")
          + inFunction(
              join(
                  "services.lua",
                  "shares.lua",
                  "members.lua",
                  "roster.lua",
                  "drain.lua",
                  "pools.lua",
                  "division.lua",
                  "perkey.lua",
                  "sync.lua"));

  public static final String STATUS = join("keys.lua", "status.lua");
  public static final String BUSIEST = join("keys.lua", "claims.lua", "busiest.lua");
  public static final String PROBE = join("probe.lua");

  private Lua() {}

  /**
   * Lua allows 200 names in one scope. It also searches the scope for each name that a function
   * uses, whenever the script runs, and the first files have the names that are used most.
   */
  private static String inFunction(String source) {
    return "return (function()\n" + source + "end)()\n";
  }

  /** Joins resources of this package, since a script cannot include another. */
  static String join(String... files) {
    StringBuilder source = new StringBuilder();
    for (String file : files) {
      try (InputStream in = Objects.requireNonNull(Lua.class.getResourceAsStream(file), file)) {
        source.append(new String(in.readAllBytes(), UTF_8));
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
    return source.toString();
  }
}
