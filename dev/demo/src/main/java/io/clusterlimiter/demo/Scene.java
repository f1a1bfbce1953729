package io.clusterlimiter.demo;

import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.AtomicLong;

/** What happened in one part of the story. The services' reports arrive on other threads. */
final class Scene {
  static final int NO_LIMIT = Integer.MAX_VALUE;

  final String title;

  /** The most connections that may be open together. */
  final int limit;

  final AtomicLong queries = new AtomicLong();
  final Queue<String> failures = new ConcurrentLinkedQueue<>();
  final Queue<String> refusals = new ConcurrentLinkedQueue<>();

  /** The most connections that were open together for longer than a backend takes to exit. */
  int peak;

  /** The most that PostgreSQL listed at one moment, exiting backends included. */
  int listedPeak;

  Scene(String title, int limit) {
    this.title = title;
    this.limit = limit;
  }

  boolean hasLimit() {
    return limit != NO_LIMIT;
  }
}
