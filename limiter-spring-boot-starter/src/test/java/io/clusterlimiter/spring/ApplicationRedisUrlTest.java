package io.clusterlimiter.spring;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.redis.RedisLimiter;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.springframework.core.env.MapPropertySource;
import org.springframework.core.env.StandardEnvironment;

/** The URL that {@code spring.data.redis} properties amount to. Nothing here connects. */
class ApplicationRedisUrlTest {
  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          host=my_host                                   | redis://my_host:6379/0
          port=7000                                      | redis://localhost:7000/0
          host=::1;database=2                            | redis://[::1]:6379/2
          host=[::1];ssl.enabled=true                    | rediss://[::1]:6379/0
          host=a;ssl.bundle=b;ssl.enabled=false          | redis://a:6379/0
          host=a;ssl.enabled=on;ssl.verify-hostname=off  | rediss://a:6379/0?verifyPeer=CA
          host=a;username=u;password=p w+@%41            | redis://u:p%20w%2B%40%2541@a:6379/0
          url=redis://u:p%40@a/3;ssl.enabled=true;port=1 | rediss://u:p%40@a:6379/3
          url=rediss://p@a:1;cluster.nodes=b:2, c:3      | rediss-cluster://:p@b:2,c:3/0
          cluster.nodes[0]=b:2;cluster.nodes[1]=c:3;database=4 | redis-cluster://b:2,c:3/0
          sentinel.master=m;sentinel.nodes=s:1;cluster.nodes=b:2;password=p | redis-sentinel://:p@s:1/0#m
          sentinel.master=m;sentinel.nodes=s:1;sentinel.username=u;sentinel.password=a&b | redis-sentinel://s:1/0?sentinelUsername=u&sentinelPassword=a%26b#m
          """)
  void propertiesBecomeAUrlThatTheLimiterAccepts(String properties, String url) {
    ApplicationRedis redis = read(properties);

    assertThat(redis.isConfigured()).isTrue();
    assertThat(redis.endpoint().url()).isEqualTo(url);
    redis.applyTo(RedisLimiter.builder("orders", 1));
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          host=redis://:hunter2@a                      | host must be a host name
          host=a:6379                                  | host must be a host name
          host=a;port=70000                            | port must be from 1 to 65535, but is '70000'
          host=a;database=-1                           | database must be 0 or more
          host=a;ssl.enabled=perhaps                   | ssl.enabled must be true or false
          url=http://:hunter2@a                        | url is invalid
          url=redis://:hunter2 x@a;ssl.enabled=true    | url must read redis://
          url=redis://u:1#hunter2@a;ssl.enabled=true   | url must read redis://
          url=redis://u:1?hunter2@a;ssl.enabled=true   | url must read redis://
          cluster.nodes=redis://:hunter2@a:1           | cluster.nodes must be a list of host:port
          sentinel.master=m                            | sentinel.nodes must be a list of host:port
          sentinel.nodes=s:1                           | sentinel.master must be set
          masterreplica.nodes=a:1,b:2                  | masterreplica.nodes does not say which
          """)
  void badPropertyIsNamedWithoutThePassword(String properties, String message) {
    ApplicationRedis redis = read(properties);

    assertThatThrownBy(
            () -> {
              assertThat(redis.isConfigured()).isTrue();
              redis.applyTo(RedisLimiter.builder("orders", 1));
            })
        .isInstanceOf(InvalidSettingException.class)
        .hasMessageStartingWith("spring.data.redis." + message)
        .hasMessageNotContaining("hunter2")
        .hasNoCause();
  }

  private static ApplicationRedis read(String properties) {
    Map<String, Object> values = new HashMap<>();
    for (String property : properties.split(";")) {
      String[] parts = property.split("=", 2);
      values.put("spring.data.redis." + parts[0], parts[1]);
    }
    StandardEnvironment environment = new StandardEnvironment();
    environment
        .getPropertySources()
        .remove(StandardEnvironment.SYSTEM_ENVIRONMENT_PROPERTY_SOURCE_NAME);
    environment.getPropertySources().addFirst(new MapPropertySource("test", values));
    return new ApplicationRedis(environment, null, List.of());
  }
}
