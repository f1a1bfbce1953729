package io.clusterlimiter.spring;

import static org.assertj.core.api.Assertions.assertThat;
import static org.springframework.aot.hint.predicate.RuntimeHintsPredicates.reflection;
import static org.springframework.aot.hint.predicate.RuntimeHintsPredicates.resource;

import io.lettuce.core.RedisClient;
import io.lettuce.core.cluster.RedisClusterClient;
import java.io.IOException;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.springframework.aot.hint.RuntimeHints;
import org.springframework.beans.DirectFieldAccessor;

class LimiterHintsTest {
  private final RuntimeHints hints = new RuntimeHints();

  LimiterHintsTest() {
    new LimiterHints().registerHints(hints, getClass().getClassLoader());
  }

  @Test
  void everyScriptIsIncluded() throws IOException {
    Path resources = Path.of("../limiter-redis/src/main/resources");
    try (Stream<Path> files = Files.walk(resources)) {
      assertThat(files.filter(Files::isRegularFile).map(resources::relativize))
          .isNotEmpty()
          .allMatch(file -> resource().forResource(file.toString()).test(hints));
    }
  }

  @Test
  void everyPrivateMemberThatTheBudgetUsesIsWithinReach() throws ClassNotFoundException {
    Object[] used =
        Class.forName("io.clusterlimiter.jdbc.internal.hikari.Hidden").getEnumConstants();

    assertThat(used)
        .isNotEmpty()
        .extracting(hidden -> new DirectFieldAccessor(hidden).getPropertyValue("member"))
        .allMatch(
            member ->
                member instanceof Field field
                    ? reflection().onField(field).test(hints)
                    : reflection().onMethod((Method) member).invoke().test(hints));
  }

  @Test
  void addressesOfLettucesClientsAndTheSettingsAreWithinReach() {
    assertThat(hints)
        .matches(reflection().onField(RedisClient.class, "redisURI"))
        .matches(reflection().onField(RedisClusterClient.class, "initialUris"))
        .matches(reflection().onMethod(LimiterProperties.class, "limit").invoke());
  }
}
