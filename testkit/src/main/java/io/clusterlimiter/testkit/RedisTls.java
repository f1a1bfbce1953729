package io.clusterlimiter.testkit;

import static java.nio.charset.StandardCharsets.US_ASCII;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import org.opentest4j.TestAbortedException;

/**
 * A Redis that speaks TLS, with a new self-signed certificate for the name {@code localhost} only.
 * Connecting to {@code 127.0.0.1} therefore fails verification of the host name.
 */
public final class RedisTls implements AutoCloseable {
  /** The password of {@link #trustStore}. */
  public static final String TRUST_STORE_PASSWORD = "testkit";

  private static final String ALIAS = "redis";

  private final Path directory = Processes.newDirectory("tls");
  private final int port = Ports.free();
  private final RedisProcess server;

  public static RedisTls start(String... config) {
    return start(RedisBinary.preferred(), config);
  }

  /** Starts a server, or skips the test if this binary was built without TLS. */
  public static RedisTls start(RedisBinary binary, String... config) {
    return new RedisTls(binary, List.of(config));
  }

  private RedisTls(RedisBinary binary, List<String> config) {
    try (RedisProcess plain = RedisProcess.start(binary)) {
      if (plain.list("CONFIG", "GET", "tls-port").isEmpty()) {
        throw new TestAbortedException(plain.description() + ", was built without TLS");
      }
    }
    try {
      generateCertificate();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException(e);
    }
    List<String> lines = new ArrayList<>();
    lines.add("tls-port " + port);
    lines.add("tls-cert-file '" + certificate() + "'");
    lines.add("tls-key-file '" + directory.resolve("key.pem") + "'");
    lines.add("tls-auth-clients no");
    lines.addAll(config);
    server = new RedisProcess(binary, false, lines);
  }

  /** {@code rediss://localhost:port}. */
  public String url() {
    return "rediss://localhost:" + port;
  }

  /** The TLS port. */
  public int port() {
    return port;
  }

  /** The server, whose own port is a plain one for commands. */
  public RedisProcess server() {
    return server;
  }

  /** The certificate, as PEM. */
  public Path certificate() {
    return directory.resolve("certificate.pem");
  }

  /** A PKCS12 store that trusts the certificate. */
  public Path trustStore() {
    return directory.resolve("trust.p12");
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

  // The JDK has no API that signs a certificate, but it has keytool, and a machine may lack
  // openssl.
  private void generateCertificate() throws IOException, GeneralSecurityException {
    Path keys = directory.resolve("keys.p12");
    List<String> command = new ArrayList<>();
    command.add(Path.of(System.getProperty("java.home"), "bin", "keytool").toString());
    command.addAll(List.of("-genkeypair", "-alias", ALIAS, "-keyalg", "EC"));
    command.addAll(List.of("-dname", "CN=localhost", "-ext", "san=dns:localhost"));
    command.addAll(List.of("-keystore", keys.toString(), "-storepass", TRUST_STORE_PASSWORD));
    Processes.run(command);

    char[] password = TRUST_STORE_PASSWORD.toCharArray();
    KeyStore store = KeyStore.getInstance(keys.toFile(), password);
    writePem(certificate(), "CERTIFICATE", store.getCertificate(ALIAS).getEncoded());
    writePem(
        directory.resolve("key.pem"), "PRIVATE KEY", store.getKey(ALIAS, password).getEncoded());

    KeyStore trust = KeyStore.getInstance("PKCS12");
    trust.load(null, null);
    trust.setCertificateEntry(ALIAS, store.getCertificate(ALIAS));
    try (var out = Files.newOutputStream(trustStore())) {
      trust.store(out, password);
    }
  }

  private static void writePem(Path file, String label, byte[] der) throws IOException {
    String body = Base64.getMimeEncoder(64, "\n".getBytes(US_ASCII)).encodeToString(der);
    Files.write(
        file, List.of("-----BEGIN " + label + "-----", body, "-----END " + label + "-----"));
  }
}
