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

/**
 * A new self-signed certificate for the name {@code localhost} only. Connecting to {@code
 * 127.0.0.1} therefore fails verification of the host name.
 */
public final class TlsCertificate {
  static final String TRUST_STORE_PASSWORD = "testkit";

  private static final String ALIAS = "redis";

  private final Path directory = Processes.newDirectory("tls");

  public TlsCertificate() {
    try {
      generate();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException(e);
    }
  }

  /** The certificate, as PEM. */
  public Path file() {
    return directory.resolve("certificate.pem");
  }

  Path trustStore() {
    return directory.resolve("trust.p12");
  }

  /** The lines of redis.conf with which a server speaks TLS to clients and to its peers. */
  List<String> config(int port) {
    return List.of(
        "tls-port " + port,
        "tls-cert-file '" + file() + "'",
        "tls-key-file '" + directory.resolve("key.pem") + "'",
        "tls-ca-cert-file '" + file() + "'",
        "tls-auth-clients no",
        "tls-replication yes",
        "tls-cluster yes");
  }

  // The JDK has no API that signs a certificate, and a machine may lack openssl.
  private void generate() throws IOException, GeneralSecurityException {
    Path keys = directory.resolve("keys.p12");
    List<String> command = new ArrayList<>();
    command.add(Path.of(System.getProperty("java.home"), "bin", "keytool").toString());
    command.addAll(List.of("-genkeypair", "-alias", ALIAS, "-keyalg", "EC"));
    command.addAll(List.of("-dname", "CN=localhost", "-ext", "san=dns:localhost"));
    command.addAll(List.of("-keystore", keys.toString(), "-storepass", TRUST_STORE_PASSWORD));
    Processes.run(command);

    char[] password = TRUST_STORE_PASSWORD.toCharArray();
    KeyStore store = KeyStore.getInstance(keys.toFile(), password);
    writePem(file(), "CERTIFICATE", store.getCertificate(ALIAS).getEncoded());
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
