package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.parallel.ExecutionMode.CONCURRENT;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.io.File;
import java.lang.ref.WeakReference;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.Callable;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.parallel.Execution;

/** An application that is undeployed can be unloaded, though the threads that served it live on. */
@Execution(CONCURRENT)
class ClassLoaderTest {
  @Test
  void threadThatUsedAndClosedALimiterPinsNothing() {
    try (ChildJvm child = ChildJvm.start(Container.class, RedisServer.shared().url())) {
      assertThat(child.readLine()).isEqualTo("used");
      assertThat(child.readLine()).isEqualTo("unloaded");
    }
  }

  @Test
  void threadWhoseBuildFailedPinsNothing() {
    try (TcpProxy proxy = TcpProxy.to(RedisServer.shared())) {
      proxy.refuse();
      try (ChildJvm child = ChildJvm.start(Container.class, proxy.url())) {
        assertThat(child.readLine()).isEqualTo("failed");
        assertThat(child.readLine()).isEqualTo("unloaded");
      }
    }
  }

  static final class Container {
    public static void main(String[] args) throws Exception {
      WeakReference<ClassLoader> loader = deploy(args[0]);
      long deadline = System.nanoTime() + PATIENCE.toNanos();
      while (!loader.refersTo(null) && System.nanoTime() - deadline < 0) {
        System.gc();
        Thread.sleep(100);
      }
      System.out.println(loader.refersTo(null) ? "unloaded" : "pinned");
    }

    private static WeakReference<ClassLoader> deploy(String url) throws Exception {
      List<URL> path = new ArrayList<>();
      for (String entry : System.getProperty("java.class.path").split(File.pathSeparator)) {
        path.add(Path.of(entry).toUri().toURL());
      }
      ClassLoader jdk = ClassLoader.getPlatformClassLoader();
      try (URLClassLoader loader = new URLClassLoader(path.toArray(URL[]::new), jdk)) {
        Thread.currentThread().setContextClassLoader(loader);
        Class<?> application = loader.loadClass(Application.class.getName());
        System.out.println(
            ((Callable<?>) application.getConstructor(String.class).newInstance(url)).call());
        return new WeakReference<>(loader);
      } finally {
        Thread.currentThread().setContextClassLoader(jdk);
      }
    }
  }

  public record Application(String url) implements Callable<String> {
    @Override
    public String call() throws InterruptedException {
      String name = "unloaded-" + UUID.randomUUID();
      try (Limiter limiter = RedisLimiter.connect(url, name, 1);
          RedisLimiterAdmin admin = RedisLimiterAdmin.connect(url)) {
        try (Permit permit = limiter.acquire()) {
          permit.revoked().thenRun(() -> {});
          limiter.acquireAsync(1).thenAccept(Permit::close);
          limiter.setLimit(2);
          limiter.status();
          admin.names();
          admin.probe(name);
          admin.clearLimit(name);
        }
        return "used";
      } catch (LimiterUnavailableException e) {
        return "failed";
      }
    }
  }
}
