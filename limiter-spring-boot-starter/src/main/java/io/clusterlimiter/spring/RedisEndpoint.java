package io.clusterlimiter.spring;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;

import io.lettuce.core.AbstractRedisClient;
import io.lettuce.core.ClientOptions;
import io.lettuce.core.RedisClient;
import io.lettuce.core.RedisURI;
import io.lettuce.core.SslOptions;
import io.lettuce.core.SslVerifyMode;
import io.lettuce.core.cluster.ClusterClientOptions;
import io.lettuce.core.cluster.RedisClusterClient;
import java.net.URLEncoder;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.StringJoiner;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;
import org.springframework.boot.ssl.SslBundle;

/**
 * Where a Redis is and how to log in, in the two forms that a limiter takes.
 *
 * @param nodes the server, the Sentinels or the cluster's seeds
 * @param primaryName the name by which the Sentinels know the primary
 */
record RedisEndpoint(
    Topology topology,
    List<Node> nodes,
    Login login,
    int database,
    boolean tls,
    boolean verifyHost,
    String primaryName,
    Login sentinelLogin) {

  String url() {
    StringJoiner options = new StringJoiner("&", "?", "").setEmptyValue("");
    if (tls && !verifyHost) {
      options.add("verifyPeer=CA");
    }
    if (topology == Topology.SENTINEL && sentinelLogin.isSet()) {
      options.add("sentinelUsername=" + encode(sentinelLogin.user()));
      options.add("sentinelPassword=" + encode(sentinelLogin.password()));
    }
    return (tls ? "rediss" : "redis")
        + topology.schemeSuffix
        + "://"
        + (login.isSet() ? encode(login.user()) + ":" + encode(login.password()) + "@" : "")
        + nodes.stream().map(Node::toString).collect(joining(","))
        + "/"
        + database
        + options
        + (topology == Topology.SENTINEL ? "#" + encode(primaryName) : "");
  }

  private static String encode(String text) {
    return URLEncoder.encode(text, UTF_8).replace("+", "%20");
  }

  /** Returns a client that has not connected, with the bundle's keys, trust and ciphers. */
  AbstractRedisClient client(SslBundle bundle) {
    SslOptions.Builder ssl =
        SslOptions.builder()
            .keyManager(bundle.getManagers().getKeyManagerFactory())
            .trustManager(bundle.getManagers().getTrustManagerFactory());
    Optional.ofNullable(bundle.getOptions().getCiphers()).ifPresent(ssl::cipherSuites);
    Optional.ofNullable(bundle.getOptions().getEnabledProtocols()).ifPresent(ssl::protocols);

    if (topology == Topology.CLUSTER) {
      RedisClusterClient cluster =
          RedisClusterClient.create(nodes.stream().map(node -> uri(node, login)).toList());
      cluster.setOptions(ClusterClientOptions.builder().sslOptions(ssl.build()).build());
      return cluster;
    }
    RedisURI uri;
    if (topology == Topology.SENTINEL) {
      RedisURI.Builder sentinels = RedisURI.builder().withSentinelMasterId(primaryName);
      nodes.forEach(node -> sentinels.withSentinel(uri(node, sentinelLogin)));
      uri = secure(sentinels, login);
    } else {
      uri = uri(nodes.get(0), login);
    }
    uri.setDatabase(database);
    RedisClient client = RedisClient.create(uri);
    client.setOptions(ClientOptions.builder().sslOptions(ssl.build()).build());
    return client;
  }

  private RedisURI uri(Node node, Login as) {
    return secure(RedisURI.Builder.redis(node.host(), node.port()), as);
  }

  private RedisURI secure(RedisURI.Builder uri, Login as) {
    uri.withSsl(true).withVerifyPeer(verifyHost ? SslVerifyMode.FULL : SslVerifyMode.CA);
    if (!as.user().isEmpty()) {
      uri.withAuthentication(as.user(), as.password().toCharArray());
    } else if (as.isSet()) {
      uri.withPassword(as.password().toCharArray());
    }
    return uri.build();
  }

  enum Topology {
    SINGLE(""),
    SENTINEL("-sentinel"),
    CLUSTER("-cluster");

    private final String schemeSuffix;

    Topology(String schemeSuffix) {
      this.schemeSuffix = schemeSuffix;
    }
  }

  /** A user and a password, either of which may be empty. */
  record Login(String user, String password) {
    static Login of(@Nullable String user, @Nullable String password) {
      return new Login(Objects.toString(user, ""), Objects.toString(password, ""));
    }

    boolean isSet() {
      return !user.isEmpty() || !password.isEmpty();
    }

    @Override
    public String toString() {
      return user;
    }
  }

  record Node(String host, int port) {
    private static final Pattern FORM =
        Pattern.compile(
            "(?:([\\w.-]+)|\\[?(\\p{XDigit}*:\\p{XDigit}*:[\\p{XDigit}:.]*)]?):(\\d{1,5})");

    static Optional<Node> parse(String text) {
      Matcher parts = FORM.matcher(text);
      if (!parts.matches()) {
        return Optional.empty();
      }
      String host = parts.group(1) != null ? parts.group(1) : parts.group(2);
      int port = Integer.parseInt(parts.group(3));
      return isPort(port) ? Optional.of(new Node(host, port)) : Optional.empty();
    }

    static boolean isPort(int port) {
      return port >= 1 && port <= 65535;
    }

    @Override
    public String toString() {
      return (host.contains(":") ? "[" + host + "]" : host) + ":" + port;
    }
  }
}
