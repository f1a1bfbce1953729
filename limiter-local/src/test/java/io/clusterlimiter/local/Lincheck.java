package io.clusterlimiter.local;

import static org.jetbrains.lincheck.datastructures.ManagedStrategyGuaranteeKt.forClasses;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.Environment;
import java.lang.reflect.Method;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.random.RandomGenerator;
import java.util.stream.Stream;
import org.jetbrains.kotlinx.lincheck.Actor;
import org.jetbrains.kotlinx.lincheck.execution.ExecutionScenario;
import org.jetbrains.lincheck.datastructures.ModelCheckingOptions;

/** What the model checks of the engine share. {@code -Dlincheck.effort=5} searches longer. */
final class Lincheck {
  private static final int EFFORT = Integer.getInteger("lincheck.effort", 1);
  private static final String INTERNAL = Engine.class.getPackageName() + ".";

  private Lincheck() {}

  /**
   * Checks the given races, then a few random ones. A race reads {@code "a 1; b > c | d > e"}: call
   * {@code a(1)} and {@code b()}, then {@code c()} and {@code d()} side by side, then {@code e()}.
   */
  static void check(Class<?> test, Class<?> specification, String... races) {
    ModelCheckingOptions options =
        new ModelCheckingOptions()
            .sequentialSpecification(specification)
            .threads(2)
            .actorsBefore(2)
            .actorsPerThread(2)
            .actorsAfter(1)
            .iterations(2 * EFFORT)
            .invocationsPerIteration(60 * EFFORT)
            // A scan of the table of holders is long, but no spin.
            .loopBound(300)
            .loopIterationsBeforeThreadSwitch(100)
            // Only the lock's holder uses these, so a switch inside them would show nothing new.
            .addGuarantee(
                forClasses(INTERNAL + "WaitQueue", INTERNAL + "Alarm")
                    .allMethods()
                    .treatAsAtomic());
    for (String race : races) {
      String[] parts = race.split(">", -1);
      List<List<Actor>> threads =
          Stream.of(parts[1].split("\\|")).map(t -> calls(test, t)).toList();
      options.addCustomScenario(
          new ExecutionScenario(calls(test, parts[0]), threads, calls(test, parts[2]), null));
    }
    options.check(test);
  }

  private static List<Actor> calls(Class<?> test, String text) {
    List<Actor> calls = new ArrayList<>();
    for (String call : text.isBlank() ? new String[0] : text.split(";")) {
      String[] words = call.strip().split(" ");
      Method method =
          Stream.of(test.getMethods()).filter(m -> m.getName().equals(words[0])).findAny().get();
      calls.add(new Actor(method, Stream.of(words).skip(1).map(Integer::valueOf).toList()));
    }
    return calls;
  }

  /** Returns a limiter with no thread and a clock that stands still, so that runs replay. */
  static Limiter limiter(int limit, Executor callbacks) {
    Environment still = new Still(callbacks, new Random(1));
    return new InProcessLimiter(new Engine("checked", limit, 100, still));
  }

  private record Still(Executor callbacks, RandomGenerator random) implements Environment {
    @Override
    public long now() {
      return 0;
    }

    @Override
    public Future<?> schedule(Runnable task, long delayNanos) {
      return new CompletableFuture<>();
    }

    @Override
    public int threadNumber() {
      return 0; // So that threads contend for one seat in the table of holders.
    }
  }
}
