package io.clusterlimiter.local.internal;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.internal.ServiceShares.Terms;
import java.util.List;
import java.util.function.ToDoubleFunction;

/** One service's line of a status. */
public record ServiceLine(
    String name, int memberCount, int units, int waiting, Terms terms, int reserve, double share)
    implements LimiterStatus.Service {

  /** Creates a line whose reserve and share are yet to be {@linkplain #divide worked out}. */
  public ServiceLine(String name, int memberCount, int units, int waiting, Terms terms) {
    this(name, memberCount, units, waiting, terms, 0, 0);
  }

  /** Returns the lines with their reserves and shares of the limit. */
  public static List<ServiceLine> divide(List<ServiceLine> lines, int limit, boolean byService) {
    long stated = lines.stream().mapToLong(ServiceLine::statedReserve).sum();
    ToDoubleFunction<ServiceLine> reserve = line -> line.terms.reserveWithin(limit, stated);
    // The share is the weight times one level for all, kept between reserve and ceiling.
    double low = 0;
    double high = limit;
    for (int i = 0; i < 64; i++) {
      double level = (low + high) / 2;
      double sum = 0;
      for (ServiceLine line : lines) {
        sum += line.shareAt(level, reserve.applyAsDouble(line), byService);
      }
      low = sum <= limit ? level : low;
      high = sum <= limit ? high : level;
    }
    double level = low;
    return lines.stream().map(l -> l.at(level, reserve.applyAsDouble(l), byService)).toList();
  }

  private double shareAt(double level, double kept, boolean byService) {
    return Math.min(ceiling(), Math.max(kept, level * (byService ? shareWeight() : memberCount)));
  }

  private ServiceLine at(double level, double kept, boolean byService) {
    double rounded = Math.round(100 * shareAt(level, kept, byService)) / 100.0;
    return new ServiceLine(name, memberCount, units, waiting, terms, (int) kept, rounded);
  }

  @Override
  public int shareWeight() {
    return terms.weight();
  }

  @Override
  public int statedReserve() {
    return terms.reserve();
  }

  @Override
  public int ceiling() {
    return terms.ceiling();
  }
}
