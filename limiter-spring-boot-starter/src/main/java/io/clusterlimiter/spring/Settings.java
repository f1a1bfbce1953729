package io.clusterlimiter.spring;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;

import java.io.IOException;
import java.lang.System.Logger.Level;
import java.nio.ByteBuffer;
import java.nio.charset.CharacterCodingException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.regex.Pattern;
import org.springframework.boot.origin.Origin;
import org.springframework.boot.origin.OriginLookup;
import org.springframework.boot.origin.TextResourceOrigin;
import org.springframework.core.env.CompositePropertySource;
import org.springframework.core.env.ConfigurableEnvironment;
import org.springframework.core.env.EnumerablePropertySource;
import org.springframework.core.env.PropertySource;
import org.springframework.core.env.SystemEnvironmentPropertySource;

/**
 * Finds the {@code cluster-limiter.*} settings in all property sources, in Boot's order of
 * precedence.
 *
 * <p>Boot's binder is not used, because it keeps a map key's spelling: {@code orders-db} in a file
 * and {@code ORDERSDB} in the environment would become two limiters, each with the whole limit. Its
 * errors also print values, and it lets misspelt variables and system properties pass.
 */
final class Settings {
  private static final System.Logger LOG = System.getLogger(Settings.class.getName());
  private static final Duration SHORTEST_LEASE = Duration.ofMillis(500);
  private static final Duration SECOND = Duration.ofSeconds(1);

  private final ConfigurableEnvironment environment;

  /**
   * Each setting's value or items, by index. As in Boot, all are from the first source with any.
   */
  private final Map<SettingKey, NavigableMap<Integer, Found>> found = new HashMap<>();

  private final List<Found> others = new ArrayList<>();

  /** Each limiter's key, by its uniform spelling. */
  private final Map<String, String> limiters = new TreeMap<>();

  private final Set<String> spelledInFiles = new HashSet<>();

  /** Checks every name at once. A value is checked when it is read. */
  Settings(ConfigurableEnvironment environment) {
    this.environment = environment;
    environment.getPropertySources().forEach(this::scan);
  }

  private void scan(PropertySource<?> source) {
    if (source instanceof CompositePropertySource composite) {
      composite.getPropertySources().forEach(this::scan);
    } else if (source instanceof EnumerablePropertySource<?> enumerable) {
      boolean variables = source instanceof SystemEnvironmentPropertySource;
      for (String property : enumerable.getPropertyNames()) {
        Found place = new Found(source, property);
        Optional<SettingKey> key;
        try {
          key = variables ? SettingKey.ofVariable(property) : SettingKey.ofProperty(property);
        } catch (IllegalArgumentException e) {
          // An empty YAML heading, such as "limiters: {}", arrives as a property with no value.
          if (Spelling.uniform(property).endsWith(".limiters") && place.value().isBlank()) {
            continue;
          }
          throw new InvalidSettingException(place.label() + " " + e.getMessage());
        }
        key.ifPresentOrElse(known -> add(known, place, variables), () -> others.add(place));
      }
    }
  }

  private void add(SettingKey key, Found place, boolean variable) {
    NavigableMap<Integer, Found> items = found.computeIfAbsent(key.uniform(), k -> new TreeMap<>());
    if (items.isEmpty() || items.firstEntry().getValue().source().equals(place.source())) {
      addItem(items, key.index(), place);
    }
    if (key.limiter().isEmpty()) {
      return;
    }
    // A variable cannot hold a dash, so a file's spelling of the key decides.
    String id = key.uniform().limiter();
    if (variable) {
      limiters.putIfAbsent(id, key.limiter());
    } else if (spelledInFiles.add(id)) {
      limiters.put(id, key.limiter());
    } else if (!key.limiter().equals(limiters.get(id))) {
      throw new InvalidSettingException(
          place.label()
              + " spells differently the key "
              + limiters.get(id)
              + ". Use one spelling.");
    }
  }

  private static void addItem(NavigableMap<Integer, Found> items, int index, Found place) {
    Found earlier = items.putIfAbsent(index, place);
    if (earlier != null && !earlier.value().equals(place.value())) {
      throw place.contradicts(earlier);
    }
    if (items.size() > 1 && items.containsKey(SettingKey.WHOLE)) {
      throw items.lastEntry().getValue().contradicts(items.firstEntry().getValue());
    }
  }

  /** Logs what is probably a mistake, but may be meant. Only one of the many readers calls this. */
  void warn() {
    Set<String> warnings = new LinkedHashSet<>();
    for (Found other : others) {
      NearMisses.meantBy(other.property(), limiterKeys())
          .filter(meant -> !isPlaceholder(other.property()))
          .map(meant -> other.label() + " is not a setting, and is ignored. Write " + meant + ".")
          .ifPresent(warnings::add);
    }
    for (String key : limiterKeys()) {
      Setting lease = get(key, "lease");
      if (lease.duration(SHORTEST_LEASE) != null) {
        lease.doubtAboutUnit(SECOND).ifPresent(warnings::add);
      }
    }
    warnings.forEach(warning -> LOG.log(Level.WARNING, warning));
  }

  private boolean isPlaceholder(String name) {
    Pattern use = Pattern.compile("\\$\\{" + Pattern.quote(name) + "[:}]");
    return found.values().stream()
        .flatMap(items -> items.values().stream())
        .anyMatch(place -> use.matcher(place.value()).find());
  }

  List<String> limiterKeys() {
    return List.copyOf(limiters.values());
  }

  boolean isEnabled() {
    return get(SettingKey.ENABLED).flagOr(true);
  }

  /** A value that cannot be read counts too, and is refused where the limiter is made. */
  boolean hasKeys(String limiter) {
    try {
      return get(limiter, "per-key-limit").isSet();
    } catch (InvalidSettingException e) {
      return true;
    }
  }

  String name(String limiter) {
    // Text pasted from a web page has no-break spaces, which would make it another name.
    return get(limiter, "name").textOr(limiter).replaceAll("\\p{Zs}", " ");
  }

  boolean mentions(String limiter, String setting) {
    return found.containsKey(new SettingKey(limiter, setting).uniform());
  }

  Setting get(String setting) {
    return get("", setting);
  }

  Setting get(String limiter, String setting) {
    SettingKey key = new SettingKey(limiter, setting);
    NavigableMap<Integer, Found> items = found.get(key.uniform());
    if (items == null) {
      return new Setting(key.toString(), "");
    }
    Found first = items.firstEntry().getValue();
    if (items.size() == 1) {
      return read(first);
    }
    return new Setting(
        "The list that begins with " + first.label(),
        items.values().stream().map(item -> read(item).textOr("")).collect(joining(",")));
  }

  private Setting read(Found place) {
    if (place.isInUnknownEncoding()) {
      throw new InvalidSettingException(
          place.label() + " is not ASCII, and its file is not UTF-8. Save the file as UTF-8.");
    }
    return resolve(environment, place.label(), place.value());
  }

  /** Returns one limiter's settings, with their types checked and their defaults filled in. */
  LimiterProperties limiter(String key) {
    Setting limit = get(key, "limit");
    Integer units = limit.integer();
    if (units == null || units < 1) {
      throw limit.mustBe("set to 1 or more");
    }
    List<String> pools = get(key, "data-source").list();
    boolean witness = get(key, "witness").flagOr(true);
    Integer reserve = get(key, "reserve").atLeast(0);
    Integer ceiling = get(key, "ceiling").atLeast(1);
    if (reserve != null && ceiling != null && reserve > ceiling) {
      throw get(key, "reserve").mustBe("at most the ceiling, " + ceiling);
    }
    return new LimiterProperties(
        name(key),
        units,
        pools,
        get(key, "abort-on-lease-loss").flagOr(false),
        get(key, "lease").duration(SHORTEST_LEASE),
        get(key, "max-waiters").integer(),
        get(key, "strict-recovery").flagOr(false),
        get(key, "wait-for-replicas").integer(),
        get(key, "outage-allowance").integer(),
        // Such pools work without Redis, so its absence is no reason to stop.
        get(key, "start-while-down").flagOr(witness && !pools.isEmpty()),
        witness,
        get(key, "hold-through-outage").duration(SECOND),
        get(key, "share-weight").atLeast(1),
        reserve,
        ceiling,
        get(key, "per-key-limit").atLeast(1));
  }

  /** Returns a setting with its placeholders filled in. */
  static Setting resolve(ConfigurableEnvironment environment, String label, String value) {
    try {
      return new Setting(label, environment.resolveRequiredPlaceholders(value));
    } catch (IllegalArgumentException e) {
      // Spring's message quotes the whole value.
      throw new InvalidSettingException(label + " has a ${...} placeholder that has no value");
    }
  }

  private record Found(PropertySource<?> source, String property) {
    String value() {
      return Objects.toString(source.getProperty(property), "");
    }

    InvalidSettingException contradicts(Found other) {
      return new InvalidSettingException(
          label() + " contradicts " + other.label() + ". Remove one of them.");
    }

    /** A guess at the code page could give one limiter different names in different services. */
    boolean isInUnknownEncoding() {
      if (US_ASCII.newEncoder().canEncode(Spelling.clean(value()))
          || !(OriginLookup.getOrigin(source, property) instanceof TextResourceOrigin origin)
          || origin.getResource() == null) {
        return false;
      }
      try {
        UTF_8.newDecoder().decode(ByteBuffer.wrap(origin.getResource().getContentAsByteArray()));
        return false;
      } catch (IOException e) {
        // Boot finds a YAML file's encoding by its byte-order mark, and refuses all others.
        return e instanceof CharacterCodingException
            && Objects.toString(origin.getResource().getFilename()).endsWith(".properties");
      }
    }

    String label() {
      // Where a YAML line lacks the space after its colon, the value becomes part of the name.
      String name =
          Spelling.clean(property).replaceFirst("(?s)[:=].*", "...").replaceAll("^\\W+|\0", "");
      Origin origin = OriginLookup.getOrigin(source, property);
      return origin instanceof TextResourceOrigin ? name + " (" + origin + ")" : name;
    }
  }
}
