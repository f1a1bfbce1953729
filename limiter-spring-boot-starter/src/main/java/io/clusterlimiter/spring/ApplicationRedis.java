package io.clusterlimiter.spring;

import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.spring.RedisEndpoint.Login;
import io.clusterlimiter.spring.RedisEndpoint.Node;
import io.clusterlimiter.spring.RedisEndpoint.Topology;
import io.lettuce.core.AbstractRedisClient;
import io.lettuce.core.RedisClient;
import io.lettuce.core.cluster.RedisClusterClient;
import java.net.URI;
import java.net.URISyntaxException;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.boot.context.properties.bind.Bindable;
import org.springframework.boot.context.properties.bind.Binder;
import org.springframework.boot.ssl.NoSuchSslBundleException;
import org.springframework.boot.ssl.SslBundle;
import org.springframework.boot.ssl.SslBundles;
import org.springframework.core.env.Environment;
import org.springframework.util.function.SingletonSupplier;

/**
 * The Redis that a connection details bean or {@code spring.data.redis.*} names, by Boot's rules of
 * precedence. The properties are read directly, because Boot's class for them moved between
 * versions and may be absent.
 */
final class ApplicationRedis implements AutoCloseable {
  static final String WHICH_PRIMARY =
      "does not say which node is the primary. Name that one in cluster-limiter.url.";

  private static final String PREFIX = "spring.data.redis";

  private final Binder binder;
  private final ObjectProvider<SslBundles> sslBundles;

  /** Lazy, because asking a bean may start a container that no limiter needs. */
  private final Supplier<Optional<RedisDetails>> details;

  /** Carries an SSL bundle, which a URL cannot. */
  private @Nullable AbstractRedisClient client;

  ApplicationRedis(
      Environment environment,
      ObjectProvider<SslBundles> sslBundles,
      List<RedisDetails.Source> sources) {
    this.binder = Binder.get(environment);
    this.sslBundles = sslBundles;
    this.details =
        SingletonSupplier.of(
                () -> sources.stream().flatMap(source -> source.find().stream()).findFirst())
            ::obtain;
  }

  boolean isConfigured() {
    if (details.get().isPresent()) {
      return true;
    }
    if (!list("masterreplica.nodes").isEmpty()) {
      throw get("masterreplica.nodes").error(WHICH_PRIMARY);
    }
    return Stream.of("url", "host", "port").anyMatch(name -> get(name).isSet())
        || topology() != Topology.SINGLE;
  }

  void applyTo(RedisLimiter.Builder builder) {
    details.get().ifPresentOrElse(bean -> applyBean(bean, builder), () -> applyProperties(builder));
  }

  private void applyBean(RedisDetails bean, RedisLimiter.Builder builder) {
    // Boot keeps this much of the URL beside a bean, so the bean's server may well expect TLS.
    boolean tlsByUrl = get("url").textOr("").toLowerCase(Locale.ROOT).startsWith("rediss:");
    RedisEndpoint endpoint = bean.endpoint(tlsByUrl, verifiesHost());
    SslBundle bundle = bean.bundle();
    if (bundle == null) {
      RedisDetails.BEAN.pass(endpoint.url(), builder::url);
    } else {
      applyClient(RedisDetails.BEAN, () -> endpoint.client(bundle), builder);
    }
  }

  private void applyClient(
      Setting origin, Supplier<AbstractRedisClient> create, RedisLimiter.Builder builder) {
    if (client == null) {
      client = create.get();
    }
    if (client instanceof RedisClusterClient cluster) {
      origin.pass(cluster, builder::client);
    } else {
      origin.pass((RedisClient) client, builder::client);
    }
  }

  private void applyProperties(RedisLimiter.Builder builder) {
    Setting url = get("url");
    if (usesTls() && get("ssl.bundle").isSet()) {
      applyClient(new Setting(PREFIX, ""), () -> endpoint().client(bundle()), builder);
    } else if (url.isSet() && topology() == Topology.SINGLE && !usesTls() && verifiesHost()) {
      // As typed: the limiter reads passwords and host names that java.net.URI cannot.
      url.pass(url.text(), builder::url);
    } else {
      new Setting(PREFIX, "").pass(endpoint().url(), builder::url);
    }
  }

  /** A URL replaces the host, port, login and database. Sentinel or Cluster replaces its host. */
  RedisEndpoint endpoint() {
    Topology topology = topology();
    Server server = get("url").isSet() ? fromUrl() : fromProperties();
    List<Node> nodes =
        switch (topology) {
          case SINGLE -> List.of(server.node());
          case SENTINEL -> nodes("sentinel.nodes");
          case CLUSTER -> nodes("cluster.nodes");
        };
    if (topology == Topology.SENTINEL && !get("sentinel.master").isSet()) {
      throw get("sentinel.master").mustBe("set to the primary's name");
    }
    return new RedisEndpoint(
        topology,
        nodes,
        server.login(),
        topology == Topology.CLUSTER ? 0 : server.database(),
        server.tls() || usesTls(),
        verifiesHost(),
        get("sentinel.master").textOr(""),
        login("sentinel."));
  }

  private Topology topology() {
    if (get("sentinel.master").isSet() || !list("sentinel.nodes").isEmpty()) {
      return Topology.SENTINEL;
    }
    return list("cluster.nodes").isEmpty() ? Topology.SINGLE : Topology.CLUSTER;
  }

  private boolean usesTls() {
    return get("ssl.enabled").flagOr(get("ssl.bundle").isSet());
  }

  private boolean verifiesHost() {
    return get("ssl.verify-hostname").flagOr(true);
  }

  private Server fromProperties() {
    int port = Objects.requireNonNullElse(get("port").integer(), 6379);
    if (!Node.isPort(port)) {
      throw get("port").mustBe("from 1 to 65535");
    }
    int database = Objects.requireNonNullElse(get("database").integer(), 0);
    if (database < 0) {
      throw get("database").mustBe("0 or more");
    }
    Node node =
        Node.parse(get("host").textOr("localhost") + ":" + port)
            .orElseThrow(
                () -> get("host").mustBe("a host name or address, without port or scheme"));
    return new Server(node, login(""), database, false);
  }

  private Server fromUrl() {
    Setting setting = get("url");
    InvalidSettingException malformed =
        setting.error(
            "must read redis://user:password@host:6379/0 or rediss://..., with the special"
                + " characters of the password percent-encoded");
    URI url;
    try {
      url = new URI(setting.textOr(""));
    } catch (URISyntaxException e) {
      throw malformed;
    }
    String scheme = Objects.toString(url.getScheme(), "").toLowerCase(Locale.ROOT);
    String path = Objects.toString(url.getPath(), "").replaceFirst("^/", "");
    if (url.getHost() == null
        || url.getQuery() != null
        || url.getFragment() != null
        || !scheme.matches("rediss?")
        || !path.matches("\\d{0,9}")) {
      throw malformed;
    }
    String login = Objects.toString(url.getUserInfo(), "");
    int colon = login.indexOf(':');
    return new Server(
        Node.parse(url.getHost() + ":" + (url.getPort() < 0 ? 6379 : url.getPort()))
            .orElseThrow(() -> malformed),
        new Login(login.substring(0, Math.max(0, colon)), login.substring(colon + 1)),
        path.isEmpty() ? 0 : Integer.parseInt(path),
        scheme.equals("rediss"));
  }

  private List<Node> nodes(String name) {
    InvalidSettingException malformed = get(name).mustBe("a list of host:port");
    if (list(name).isEmpty()) {
      throw malformed;
    }
    return list(name).stream().map(text -> Node.parse(text).orElseThrow(() -> malformed)).toList();
  }

  private SslBundle bundle() {
    Setting name = get("ssl.bundle");
    try {
      return sslBundles.getObject().getBundle(name.textOr(""));
    } catch (NoSuchSslBundleException e) {
      throw name.mustBe("the name of a bundle under spring.ssl.bundle");
    }
  }

  /** A password is taken exactly as Boot takes it: it may well end in a space. */
  private Login login(String level) {
    return new Login(get(level + "username").textOr(""), raw(level + "password"));
  }

  private Setting get(String name) {
    return new Setting(PREFIX + "." + name, raw(name));
  }

  private String raw(String name) {
    return binder.bind(PREFIX + "." + name, String.class).orElse("");
  }

  private List<String> list(String name) {
    List<String> items =
        binder.bind(PREFIX + "." + name, Bindable.listOf(String.class)).orElse(List.of());
    return new Setting(name, String.join(",", items)).list();
  }

  @Override
  public void close() {
    if (client != null) {
      client.shutdown();
    }
  }

  private record Server(Node node, Login login, int database, boolean tls) {}
}
