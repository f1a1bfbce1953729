package io.clusterlimiter.local.internal;

import java.util.concurrent.ThreadFactory;

/**
 * The threads that all limiters share. They are apart from every pool of the application's, so that
 * a busy application cannot stop renewal, and each kind of callback has its own, so that no kind
 * waits for another. Idle threads end by themselves.
 */
final class Threads {
  static final long IDLE_MILLIS = 250;

  static final Timer TIMER = new Timer(daemons("timer"));
  static final Callbacks ACQUIRES = new Callbacks(256, daemons("callback"), TIMER);
  static final Callbacks REVOCATIONS = new Callbacks(128, daemons("revocation"), TIMER);
  static final Callbacks LISTENERS = new Callbacks(32, daemons("listener"), TIMER);
  static final Callbacks LOG = new Callbacks(1, daemons("log"), TIMER);

  private Threads() {}

  private static ThreadFactory daemons(String job) {
    String name = "cluster-limiter-" + job;
    return task -> {
      Thread thread = new Thread(null, task, name, 0, /* inheritThreadLocals= */ false);
      thread.setDaemon(true);
      return thread;
    };
  }
}
