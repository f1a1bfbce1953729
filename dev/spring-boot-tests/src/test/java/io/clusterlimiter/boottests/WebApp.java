package io.clusterlimiter.boottests;

import io.clusterlimiter.Limiter;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.springframework.context.ConfigurableApplicationContext;

/** An application on a real web server, with a limiter "reports" of one unit. */
record WebApp(ConfigurableApplicationContext context, HttpClient client) implements AutoCloseable {
  static WebApp start(Class<?> source, String... properties) {
    Stream<String> always =
        Stream.of(
            "server.address=127.0.0.1",
            "server.port=0",
            "server.shutdown=immediate",
            "cluster-limiter.local=true",
            "cluster-limiter.limiters.reports.limit=1");
    return new WebApp(
        Apps.run(source, Stream.concat(always, Stream.of(properties)).toArray(String[]::new)),
        HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build());
  }

  Limiter reports() {
    return Apps.limiter(context, "reports");
  }

  CompletableFuture<HttpResponse<String>> get(String path) {
    String port = context.getEnvironment().getProperty("local.server.port");
    return client.sendAsync(
        HttpRequest.newBuilder(URI.create("http://127.0.0.1:" + port + path)).build(),
        HttpResponse.BodyHandlers.ofString());
  }

  void awaitInUse(int units) {
    Apps.patiently().until(() -> reports().stats().inUse() == units);
  }

  @Override
  public void close() {
    context.close();
  }
}
