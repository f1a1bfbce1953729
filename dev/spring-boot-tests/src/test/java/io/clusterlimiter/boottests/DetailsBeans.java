package io.clusterlimiter.boottests;

import io.clusterlimiter.testkit.RedisProcess;
import java.lang.reflect.Constructor;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.Proxy;
import java.util.List;
import java.util.Map;
import org.springframework.beans.BeanUtils;
import org.springframework.beans.BeanWrapperImpl;
import org.springframework.boot.SpringBootVersion;
import org.springframework.util.ClassUtils;

/** Makes Redis connection details by reflection, because their types differ between the Boots. */
final class DetailsBeans {
  static final Class<Object> TYPE =
      load(
          SpringBootVersion.getVersion().startsWith("3.")
              ? "org.springframework.boot.autoconfigure.data.redis.RedisConnectionDetails"
              : "org.springframework.boot.data.redis.autoconfigure.DataRedisConnectionDetails");

  private DetailsBeans() {}

  /** Takes each getter's result by its name without "get". A map stands for a nested part. */
  static Object of(Map<String, Object> values) {
    return implement(TYPE, values);
  }

  static List<Object> nodes(List<RedisProcess> servers) {
    Constructor<?> node = load(TYPE.getName() + "$Node").getDeclaredConstructors()[0];
    return servers.stream()
        .<Object>map(server -> BeanUtils.instantiateClass(node, server.host(), server.port()))
        .toList();
  }

  /** The bean that Boot declares whenever Spring Data Redis is on the classpath. */
  static Object bootsOwn(int port) {
    String name = TYPE.getPackageName() + ".Properties" + TYPE.getSimpleName();
    Constructor<?> constructor = load(name).getDeclaredConstructors()[0];
    Object properties = BeanUtils.instantiateClass(constructor.getParameterTypes()[0]);
    new BeanWrapperImpl(properties).setPropertyValue("port", port);
    return BeanUtils.instantiateClass(constructor, properties, null);
  }

  private static Object implement(Class<?> type, Map<?, ?> values) {
    InvocationHandler getters =
        (proxy, method, arguments) -> {
          if (method.getDeclaringClass() == Object.class) {
            return method.invoke(new Object(), arguments);
          }
          Object value = values.get(method.getName().substring("get".length()));
          if (value == null && method.isDefault()) {
            return InvocationHandler.invokeDefault(proxy, method, arguments);
          }
          return value instanceof Map<?, ?> part ? implement(method.getReturnType(), part) : value;
        };
    return Proxy.newProxyInstance(type.getClassLoader(), new Class<?>[] {type}, getters);
  }

  @SuppressWarnings("unchecked")
  private static Class<Object> load(String name) {
    return (Class<Object>) ClassUtils.resolveClassName(name, null);
  }
}
