package io.clusterlimiter.jdbc.internal.policy;

import java.util.Collections;
import java.util.HashMap;
import java.util.Map;

/**
 * What the services' last known terms make of the database's list, for one pool. If the limiter is
 * not shared by service, all holders count as one service without bounds.
 */
final class Services {
  private final int holder;

  private Map<Integer, Claim> claims = Map.of();

  /** The listed connections of each service, less this pool's. */
  private final Map<Integer, Integer> listed = new HashMap<>();

  Services(int holder) {
    this.holder = holder;
  }

  void setClaims(Map<Integer, Claim> claims) {
    this.claims = claims;
  }

  boolean areStated() {
    return !claims.isEmpty();
  }

  /** Takes in a list in which {@code own} of the marks are this pool's. */
  void listed(Listing listing, int own) {
    listed.clear();
    listing.byHolder().forEach((h, count) -> listed.merge(serviceOf(h), count, Integer::sum));
    listed.merge(serviceOf(holder), -own, Integer::sum);
  }

  private int serviceOf(int anyHolder) {
    return areStated() ? Listing.service(anyHolder) : 0;
  }

  int ceiling() {
    return claim(serviceOf(holder)).ceiling();
  }

  /** Returns whether the service is within its ceiling if this pool has so many. */
  boolean isWithinCeiling(int kept) {
    return count(serviceOf(holder), kept) <= ceiling();
  }

  private int count(int service, int kept) {
    return listed.getOrDefault(service, 0) + (service == serviceOf(holder) ? kept : 0);
  }

  /** Returns the most that the list may show in all, as far as this pool is concerned. */
  int limitHere(int limit) {
    int own = serviceOf(holder);
    long others = others();
    long unreserved = limit;
    for (int service : claims.keySet()) {
      unreserved -= service == own ? 0 : Math.max(0, claim(service).reserve() - count(service, 0));
    }
    long most = Math.max(unreserved, Math.min(limit, others + claim(own).reserve()));
    return (int) Math.min(most, others + ceiling());
  }

  /** Returns what {@link #limitHere} comes from. */
  Pool.Stop stop(int limit) {
    int most = limitHere(limit);
    if (most == limit) {
      return Pool.Stop.LIMIT;
    }
    return most - others() == ceiling() ? Pool.Stop.CEILING : Pool.Stop.RESERVE;
  }

  /** Returns the listed connections of the other services. */
  private long others() {
    return listed.values().stream().mapToLong(count -> count).sum() - count(serviceOf(holder), 0);
  }

  private Claim claim(int service) {
    return claims.getOrDefault(service, Claim.DEFAULT);
  }

  /**
   * Returns those of the rivals that are first to give up a connection, or none if that is for this
   * pool to do. They are the largest pools of the service that holds most for its weight.
   */
  Map<Integer, Integer> richerThan(int kept, Map<Integer, Integer> rivals) {
    int own = serviceOf(holder);
    int richest = own;
    double most = count(own, kept) >= ceiling() ? Double.MAX_VALUE : wealth(own, kept);
    for (int rival : areStated() ? rivals.keySet() : Collections.<Integer>emptySet()) {
      double wealth = wealth(serviceOf(rival), kept);
      if (wealth > most) {
        richest = serviceOf(rival);
        most = wealth;
      }
    }
    int giver = richest;
    Map<Integer, Integer> pools = new HashMap<>(rivals);
    pools.keySet().removeIf(rival -> serviceOf(rival) != giver);
    int largest = pools.isEmpty() ? 0 : Collections.max(pools.values());
    pools.values().removeIf(count -> count < largest || (giver == own && count <= kept));
    return pools;
  }

  /** Returns what the service would be left with, for each of its weight, if it gave one up. */
  private double wealth(int service, int kept) {
    int count = count(service, kept);
    return count <= claim(service).reserve() ? -1 : (count - 1.0) / claim(service).weight();
  }
}
