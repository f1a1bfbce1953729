package io.clusterlimiter.redis;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.lettuce.core.codec.Base16;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.util.Objects;

/** A Lua script, and the SHA-1 by which Redis caches it. */
record Script(String source, String sha1) {
  static Script of(String source) {
    return new Script(source, Base16.digest(source.getBytes(UTF_8)));
  }

  /** Joins {@code .lua} resources of this package, since a script cannot include another. */
  static Script load(String... files) {
    StringBuilder source = new StringBuilder();
    for (String file : files) {
      try (InputStream in = Objects.requireNonNull(Script.class.getResourceAsStream(file), file)) {
        source.append(new String(in.readAllBytes(), UTF_8));
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
    return of(source.toString());
  }
}
