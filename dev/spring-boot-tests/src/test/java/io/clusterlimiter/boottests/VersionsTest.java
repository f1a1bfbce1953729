package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.springframework.boot.SpringBootVersion;

/**
 * The suite proves something of a Boot only if it runs on the libraries which that Boot manages.
 */
class VersionsTest {
  @ParameterizedTest
  @CsvSource({
    "lettuce, lettuce-core, io.lettuce.core.RedisClient",
    "netty, netty-transport, io.netty.channel.Channel",
    "netty, netty-handler, io.netty.handler.ssl.SslHandler",
    "hikaricp, HikariCP, com.zaxxer.hikari.HikariDataSource",
    "micrometer, micrometer-core, io.micrometer.core.instrument.MeterRegistry",
    "spring-framework, spring-context, org.springframework.context.ApplicationContext"
  })
  void libraryIsTheOneThatBootManages(String property, String artifact, Class<?> type)
      throws IOException {
    Path bom = Path.of(System.getProperty("boot.bom"));
    assertThat(bom)
        .hasFileName("spring-boot-dependencies-" + SpringBootVersion.getVersion() + ".pom");
    Matcher managed =
        Pattern.compile("<" + property + "\\.version>(.+)</").matcher(Files.readString(bom));
    assertThat(managed.find()).isTrue();

    assertThat(type.getProtectionDomain().getCodeSource().getLocation().getPath())
        .endsWith("/" + artifact + "-" + managed.group(1) + ".jar");
  }

  @Test
  void springDataRedisIsNotNeeded() {
    assertThatThrownBy(() -> Class.forName("org.springframework.data.redis.core.RedisTemplate"))
        .isInstanceOf(ClassNotFoundException.class);
  }
}
