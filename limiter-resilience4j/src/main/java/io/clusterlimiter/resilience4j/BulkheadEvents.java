package io.clusterlimiter.resilience4j;

import io.github.resilience4j.bulkhead.Bulkhead;
import io.github.resilience4j.bulkhead.event.BulkheadEvent;
import io.github.resilience4j.bulkhead.event.BulkheadOnCallFinishedEvent;
import io.github.resilience4j.bulkhead.event.BulkheadOnCallPermittedEvent;
import io.github.resilience4j.bulkhead.event.BulkheadOnCallRejectedEvent;
import io.github.resilience4j.core.EventConsumer;
import io.github.resilience4j.core.EventProcessor;
import java.util.function.Function;

/** The consumers of one bulkhead's events. */
final class BulkheadEvents implements Bulkhead.EventPublisher {
  private final EventProcessor<BulkheadEvent> consumers = new EventProcessor<>();
  private final String name;

  BulkheadEvents(String name) {
    this.name = name;
  }

  /** An event reads the wall clock, so none is made while nobody listens. */
  void publish(Function<String, BulkheadEvent> event) {
    if (consumers.hasConsumers()) {
      consumers.processEvent(event.apply(name));
    }
  }

  @Override
  public void onEvent(EventConsumer<BulkheadEvent> consumer) {
    consumers.onEvent(consumer);
  }

  @Override
  public BulkheadEvents onCallPermitted(EventConsumer<BulkheadOnCallPermittedEvent> consumer) {
    return on(BulkheadOnCallPermittedEvent.class, consumer);
  }

  @Override
  public BulkheadEvents onCallRejected(EventConsumer<BulkheadOnCallRejectedEvent> consumer) {
    return on(BulkheadOnCallRejectedEvent.class, consumer);
  }

  @Override
  public BulkheadEvents onCallFinished(EventConsumer<BulkheadOnCallFinishedEvent> consumer) {
    return on(BulkheadOnCallFinishedEvent.class, consumer);
  }

  private <E extends BulkheadEvent> BulkheadEvents on(Class<E> type, EventConsumer<E> consumer) {
    consumers.registerConsumer(type.getName(), consumer);
    return this;
  }
}
