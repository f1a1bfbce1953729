package io.clusterlimiter.spring;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Executor;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.context.ApplicationListener;
import org.springframework.context.event.ContextClosedEvent;
import org.springframework.scheduling.TaskScheduler;

/**
 * Has Spring destroy executors, which may wait for their jobs, before the limiter beans that the
 * application declares itself. Nothing else tells Spring that the one uses the other. Those
 * limiters are not left to {@link LimiterShutdown}, as they may need a client that is a bean too.
 */
final class ExecutorsFirst implements ApplicationListener<ContextClosedEvent> {
  @Override
  public void onApplicationEvent(ContextClosedEvent event) {
    if (!(event.getApplicationContext().getAutowireCapableBeanFactory()
        instanceof ConfigurableListableBeanFactory beans)) {
      return;
    }
    String[] names = beans.getSingletonNames();
    List<String> limiters = new ArrayList<>();
    Collections.addAll(limiters, beans.getBeanNamesForType(Limiter.class, false, false));
    Collections.addAll(limiters, beans.getBeanNamesForType(KeyedLimiter.class, false, false));
    for (String limiter : limiters) {
      if (LimiterRegistrar.declares(limiter)) {
        continue;
      }
      // Such as the event loop of its Redis client.
      Set<String> needed = new HashSet<>();
      addDependencies(beans, limiter, needed);
      // Newest first, as Spring would have it.
      for (int i = names.length - 1; i >= 0; i--) {
        Object bean = beans.getSingleton(names[i]);
        if ((bean instanceof Executor || bean instanceof TaskScheduler)
            && !needed.contains(names[i])) {
          beans.registerDependentBean(limiter, names[i]);
        }
      }
    }
  }

  private static void addDependencies(
      ConfigurableListableBeanFactory beans, String name, Set<String> found) {
    for (String dependency : beans.getDependenciesForBean(name)) {
      if (found.add(dependency)) {
        addDependencies(beans, dependency, found);
      }
    }
  }
}
