package io.clusterlimiter.spring;

import io.clusterlimiter.spring.RedisEndpoint.Login;
import io.clusterlimiter.spring.RedisEndpoint.Node;
import io.clusterlimiter.spring.RedisEndpoint.Topology;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.data.redis.autoconfigure.DataRedisConnectionDetails;

/** Redis connection details, on the types of Boot 4. */
@ConditionalOnClass(DataRedisConnectionDetails.class)
final class Boot4Redis implements RedisDetails.Source {
  private final ObjectProvider<DataRedisConnectionDetails> beans;

  Boot4Redis(ObjectProvider<DataRedisConnectionDetails> beans) {
    this.beans = beans;
  }

  @Override
  public Optional<RedisDetails> find() {
    return RedisDetails.bean(beans, DataRedisConnectionDetails.class).map(Boot4Redis::read);
  }

  private static RedisDetails read(DataRedisConnectionDetails bean) {
    Login login = Login.of(bean.getUsername(), bean.getPassword());
    var sentinel = bean.getSentinel();
    if (sentinel != null) {
      return new RedisDetails(
          Topology.SENTINEL,
          nodes(sentinel.getNodes()),
          login,
          sentinel.getDatabase(),
          bean.getSslBundle(),
          Objects.toString(sentinel.getMaster(), ""),
          Login.of(sentinel.getUsername(), sentinel.getPassword()));
    }
    var cluster = bean.getCluster();
    if (cluster != null) {
      return new RedisDetails(
          Topology.CLUSTER, nodes(cluster.getNodes()), login, 0, bean.getSslBundle());
    }
    if (bean.getMasterReplica() != null) {
      throw RedisDetails.BEAN.error(ApplicationRedis.WHICH_PRIMARY);
    }
    var server = bean.getStandalone();
    if (server == null) {
      throw RedisDetails.noServer();
    }
    Node node = RedisDetails.node(server.getHost(), server.getPort());
    return new RedisDetails(
        Topology.SINGLE, List.of(node), login, server.getDatabase(), bean.getSslBundle());
  }

  private static List<Node> nodes(List<DataRedisConnectionDetails.Node> nodes) {
    return nodes.stream().map(node -> RedisDetails.node(node.host(), node.port())).toList();
  }
}
