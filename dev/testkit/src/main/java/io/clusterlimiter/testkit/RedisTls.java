package io.clusterlimiter.testkit;

import java.nio.file.Path;
import java.util.List;

/** A Redis that speaks TLS, with a {@link TlsCertificate} of its own. */
public final class RedisTls implements AutoCloseable {
  /** The password of {@link #trustStore}. */
  public static final String TRUST_STORE_PASSWORD = TlsCertificate.TRUST_STORE_PASSWORD;

  private final TlsCertificate certificate;
  private final RedisProcess server;

  public static RedisTls start(String... config) {
    return start(RedisBinary.preferred(), config);
  }

  /** Starts a server, or skips the test if this binary was built without TLS. */
  public static RedisTls start(RedisBinary binary, String... config) {
    return new RedisTls(binary, List.of(config));
  }

  private RedisTls(RedisBinary binary, List<String> config) {
    binary.assumeTls();
    certificate = new TlsCertificate();
    server = new RedisProcess(binary, false, certificate, config);
  }

  /** {@code rediss://localhost:port}. */
  public String url() {
    return "rediss://localhost:" + port();
  }

  /** The TLS port. */
  public int port() {
    return server.announcedPort();
  }

  /** The server, whose own port is a plain one for commands. */
  public RedisProcess server() {
    return server;
  }

  /** The certificate, as PEM. */
  public Path certificate() {
    return certificate.file();
  }

  /** A PKCS12 store that trusts the certificate. */
  public Path trustStore() {
    return certificate.trustStore();
  }

  /** The options that make a {@link ChildJvm} trust the certificate. */
  public List<String> jvmOptions() {
    return List.of(
        "-Djavax.net.ssl.trustStore=" + trustStore(),
        "-Djavax.net.ssl.trustStorePassword=" + TRUST_STORE_PASSWORD);
  }

  @Override
  public void close() {
    server.close();
  }
}
