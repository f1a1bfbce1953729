package io.clusterlimiter.cli;

import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandleProxies;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;

/**
 * Catches signals. The JDK's only way is {@code sun.misc.Signal}, which it exports for want of a
 * replacement; naming it in source draws a warning that cannot be suppressed.
 */
final class Signals {
  /** The launcher sets this variable, which has the JVM use another signal in place of USR2. */
  static final String FREES_USR2 = "_JAVA_SR_SIGNUM";

  private Signals() {}

  /** Runs {@code action} in place of the default. INT, TERM and HUP stay ignored if they were. */
  static void handle(String name, Runnable action) {
    try {
      Class<?> signal = Class.forName("sun.misc.Signal");
      Class<?> handler = Class.forName("sun.misc.SignalHandler");
      MethodHandle run =
          MethodHandles.publicLookup()
              .findVirtual(Runnable.class, "run", MethodType.methodType(void.class))
              .bindTo(action);
      signal
          .getMethod("handle", signal, handler)
          .invoke(
              null,
              signal.getConstructor(String.class).newInstance(name),
              MethodHandleProxies.asInterfaceInstance(
                  handler, MethodHandles.dropArguments(run, 0, signal)));
    } catch (ReflectiveOperationException e) {
      throw new Failure(Exit.INTERNAL, "this JVM cannot catch SIG" + name + ": " + e);
    }
  }
}
