package io.clusterlimiter.spring;

import io.clusterlimiter.spring.RedisEndpoint.Login;
import io.clusterlimiter.spring.RedisEndpoint.Node;
import io.clusterlimiter.spring.RedisEndpoint.Topology;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.data.redis.RedisConnectionDetails;

/** Redis connection details, on the types of Boot 3. */
@ConditionalOnClass(RedisConnectionDetails.class)
final class Boot3Redis implements RedisDetails.Source {
  private final ObjectProvider<RedisConnectionDetails> beans;

  Boot3Redis(ObjectProvider<RedisConnectionDetails> beans) {
    this.beans = beans;
  }

  @Override
  public Optional<RedisDetails> find() {
    return RedisDetails.bean(beans, RedisConnectionDetails.class).map(Boot3Redis::read);
  }

  private static RedisDetails read(RedisConnectionDetails bean) {
    Login login = Login.of(bean.getUsername(), bean.getPassword());
    var sentinel = bean.getSentinel();
    if (sentinel != null) {
      return new RedisDetails(
          Topology.SENTINEL,
          nodes(sentinel.getNodes()),
          login,
          sentinel.getDatabase(),
          sentinel.getSslBundle(),
          Objects.toString(sentinel.getMaster(), ""),
          Login.of(sentinel.getUsername(), sentinel.getPassword()));
    }
    var cluster = bean.getCluster();
    if (cluster != null) {
      return new RedisDetails(
          Topology.CLUSTER, nodes(cluster.getNodes()), login, 0, cluster.getSslBundle());
    }
    var server = bean.getStandalone();
    if (server == null) {
      throw RedisDetails.noServer();
    }
    Node node = RedisDetails.node(server.getHost(), server.getPort());
    return new RedisDetails(
        Topology.SINGLE, List.of(node), login, server.getDatabase(), server.getSslBundle());
  }

  private static List<Node> nodes(List<RedisConnectionDetails.Node> nodes) {
    return nodes.stream().map(node -> RedisDetails.node(node.host(), node.port())).toList();
  }
}
