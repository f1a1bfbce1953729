package io.clusterlimiter.spring;

import io.clusterlimiter.spring.RedisEndpoint.Login;
import io.clusterlimiter.spring.RedisEndpoint.Node;
import io.clusterlimiter.spring.RedisEndpoint.Topology;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.boot.ssl.SslBundle;

/**
 * What a bean of Boot's Redis connection details says, in types that both Boots have. The
 * components are those of {@link RedisEndpoint}.
 */
record RedisDetails(
    Topology topology,
    List<Node> nodes,
    Login login,
    int database,
    @Nullable SslBundle bundle,
    String primaryName,
    Login sentinelLogin) {

  /** Stands for the bean in errors. */
  static final Setting BEAN = new Setting("The Redis connection details bean", "");

  /** Looks for the bean. There is one source for each Boot, if its type is on the classpath. */
  interface Source {
    Optional<RedisDetails> find();
  }

  RedisDetails {
    if (nodes.isEmpty()) {
      throw noServer();
    }
    if (topology == Topology.SENTINEL && primaryName.isEmpty()) {
      throw BEAN.error("has Sentinels, but not the primary's name");
    }
    if (database < 0) {
      throw BEAN.error("has the database " + database + "; it must be 0 or more");
    }
  }

  RedisDetails(
      Topology topology, List<Node> nodes, Login login, int database, @Nullable SslBundle bundle) {
    this(topology, nodes, login, database, bundle, "", Login.of(null, null));
  }

  /**
   * Passes over the bean that Boot makes of {@code spring.data.redis.*}, which says localhost where
   * those say nothing. Its class is not public.
   */
  static <T> Optional<T> bean(ObjectProvider<T> beans, Class<T> type) {
    T bean = beans.getIfUnique();
    if (bean == null && beans.stream().findAny().isPresent()) {
      throw new InvalidSettingException(
          "There are several "
              + type.getSimpleName()
              + " beans. Mark one @Primary, or set cluster-limiter.url.");
    }
    String bootsOwn = type.getPackageName() + ".Properties" + type.getSimpleName();
    return Optional.ofNullable(bean).filter(found -> !found.getClass().getName().equals(bootsOwn));
  }

  static Node node(@Nullable String host, int port) {
    return Optional.ofNullable(host)
        .flatMap(name -> Node.parse(name + ":" + port))
        .orElseThrow(
            () ->
                BEAN.error(
                    "must give a host name or address, without port or scheme, and a port from 1"
                        + " to 65535"));
  }

  static InvalidSettingException noServer() {
    return BEAN.error("names no standalone server, Sentinel or Cluster. Set cluster-limiter.url.");
  }

  RedisEndpoint endpoint(boolean tlsAnyway, boolean verifyHost) {
    boolean tls = bundle != null || tlsAnyway;
    return new RedisEndpoint(
        topology, nodes, login, database, tls, verifyHost, primaryName, sentinelLogin);
  }
}
