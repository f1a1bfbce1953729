package io.clusterlimiter.spring;

import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Finds what was meant by a name that is no setting, and might yet be somebody else's. Such a name
 * earns a warning, where one that is surely ours stops start-up.
 */
final class NearMisses {
  /** Kubernetes names a variable after each port of each service. */
  private static final Pattern PORT = Pattern.compile("(.*_)?SERVICE_PORT_.*");

  private static final String VARIABLE_ROOT = "CLUSTER_LIMITER_";

  private NearMisses() {}

  /** Returns the right spelling, given the keys of the limiters that there are. */
  static Optional<String> meantBy(String name, List<String> limiters) {
    Matcher variable = SettingKey.VARIABLE.matcher(name);
    return variable.matches()
        ? ofVariable(variable.group(1).toUpperCase(Locale.ROOT), limiters)
        : ofProperty(Spelling.clean(name));
  }

  private static Optional<String> ofProperty(String name) {
    int dot = name.lastIndexOf('.');
    return name.substring(dot + 1).equalsIgnoreCase(SettingKey.ENABLED)
            && SettingKey.resemblesRoot(name.substring(0, Math.max(0, dot)).replace(".", ""))
        ? Optional.of(new SettingKey("", SettingKey.ENABLED).toString())
        : Optional.empty();
  }

  private static Optional<String> ofVariable(String rest, List<String> limiters) {
    if (Spelling.nearest(rest, List.of(SettingKey.ENABLED)).isPresent()) {
      return Optional.of(VARIABLE_ROOT + "ENABLED");
    }
    if (PORT.matcher(rest).matches()) {
      return Optional.empty();
    }
    boolean keyless = Spelling.match(rest, SettingKey.PER_LIMITER).isPresent();
    String mended = VARIABLE_ROOT + "LIMITERS_" + (keyless ? "KEY_" : "") + rest;
    try {
      return SettingKey.ofVariable(mended)
          // Pods, hosts and much else have a name.
          .filter(
              key ->
                  !key.setting().equals("name")
                      || Spelling.match(key.limiter(), limiters).isPresent())
          .map(key -> keyless ? mended.replaceFirst("KEY", "<KEY>") : mended);
    } catch (IllegalArgumentException stillNoSetting) {
      return Optional.empty();
    }
  }
}
