package example;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import java.time.Duration;

/** Passes one unit between two members. */
public final class Main {
  private Main() {}

  public static void main(String[] args) throws InterruptedException {
    try (Limiter first = RedisLimiter.connect(args[0], "consumer", 1);
        Limiter second = RedisLimiter.connect(args[0], "consumer", 1)) {
      try (Permit permit = first.acquire()) {
        if (second.tryAcquire().isPresent()) {
          throw new AssertionError("two permits under a limit of 1");
        }
      }
      second.tryAcquire(Duration.ofSeconds(30)).orElseThrow().close();
    }
    System.out.println("The cap held, in " + RedisLimiter.class.getModule() + ".");
  }
}
