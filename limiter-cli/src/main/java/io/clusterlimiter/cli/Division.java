package io.clusterlimiter.cli;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.LimiterStatus.Service;
import io.clusterlimiter.LimiterStatus.Sharing;
import io.clusterlimiter.cli.Terminal.Style;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Stream;

/** The lines of {@code status} and {@code top} that divide a limit by service and by key. */
final class Division {
  private Division() {}

  /** Returns the lines of each table that has something to say. */
  static List<List<String>> tables(LimiterStatus status, Terminal terminal) {
    return Stream.of(byService(status, terminal), byKey(status, terminal))
        .filter(lines -> !lines.isEmpty())
        .toList();
  }

  /** Returns nothing where it would only repeat the members or the total. */
  private static List<String> byService(LimiterStatus status, Terminal terminal) {
    // By name, so that in top they keep their rows.
    List<Service> services =
        status.services().stream().sorted(Comparator.comparing(Service::name)).toList();
    if (status.sharing() != Sharing.BY_MEMBER) {
      List<String> lines = new ArrayList<>(withTerms(services, status).lines(terminal));
      warnings(status).forEach(warning -> lines.add(terminal.paint(Style.YELLOW, warning)));
      return lines;
    }
    if (services.size() < 2 || services.size() == status.members().size()) {
      return List.of();
    }
    Table table = new Table("SERVICE", "MEMBERS", "UNITS", "WAITING", "SHARE");
    for (Service service : services) {
      table.add(
          service.name(),
          service.memberCount(),
          service.units(),
          service.waiting(),
          share(service, status));
    }
    return table.lines(terminal);
  }

  private static Table withTerms(List<Service> services, LimiterStatus status) {
    Table table =
        new Table(
            "SERVICE", "MEMBERS", "UNITS", "WAITING", "SHARE", "WEIGHT", "RESERVE", "CEILING");
    for (Service service : services) {
      table.add(
          service.name(),
          service.memberCount(),
          service.units(),
          service.waiting(),
          share(service, status),
          service.shareWeight(),
          reserve(service),
          service.ceiling() == Limiter.UNLIMITED ? "-" : service.ceiling());
    }
    return table;
  }

  private static String share(Service service, LimiterStatus status) {
    return status.limit() == Limiter.UNLIMITED ? "-" : Text.number(service.share());
  }

  private static String reserve(Service service) {
    if (hasShrunk(service)) {
      return service.reserve() + " of " + service.statedReserve();
    }
    return service.reserve() == 0 ? "-" : Integer.toString(service.reserve());
  }

  private static boolean hasShrunk(Service service) {
    return service.reserve() < service.statedReserve();
  }

  private static List<String> warnings(LimiterStatus status) {
    List<String> warnings = new ArrayList<>();
    if (status.services().stream().anyMatch(Division::hasShrunk)) {
      warnings.add("The reserves add up to more than the limit, and have shrunk in proportion.");
    }
    if (status.sharing() == Sharing.PARTLY_BY_SERVICE) {
      warnings.add("Shares hold only in part: a member of release 0.1.0 grants without them.");
    }
    return warnings;
  }

  private static List<String> byKey(LimiterStatus status, Terminal terminal) {
    if (status.busiestKeys().isEmpty()) {
      return List.of();
    }
    // The key comes last, so that neither its length nor its direction moves the numbers.
    Table table = new Table("UNITS", "WAITING", "LIMIT", "SOURCE", "KEY");
    for (LimiterStatus.Key key : status.busiestKeys()) {
      table.add(
          key.units(),
          key.waiting(),
          Text.limit(key.limit()),
          Text.limitSource(key.isOverridden()),
          Text.key(key.key()));
    }
    return table.lines(terminal);
  }
}
