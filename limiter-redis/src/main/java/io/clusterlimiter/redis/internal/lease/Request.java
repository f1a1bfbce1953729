package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.internal.ServiceShares.Terms;
import java.util.List;
import java.util.Locale;
import org.jspecify.annotations.Nullable;

/**
 * One call of {@code sync.lua}.
 *
 * @param seq rises with every request of a member, so that a late one is ignored
 * @param known the last news heard, which is evidence if Redis has lost it
 * @param testimony what else it can tell a Redis that has forgotten
 * @param keys null for a member that has none
 * @param change for a visitor, the JSON field that sets something; otherwise empty
 */
public record Request(
    Kind kind,
    MemberConfig member,
    long incarnation,
    long seq,
    News known,
    Testimony testimony,
    Ledger ledger,
    Report report,
    @Nullable KeyReport keys,
    String change) {

  public enum Kind {
    JOIN,
    SYNC,
    LEAVE,
    CONFIGURE
  }

  /**
   * A member's side of its account.
   *
   * @param granted the units it knows to have been granted in total
   * @param returned the units it has given up in total
   * @param wanted the total it would like to have been granted
   * @param step the fewest further units that would serve its first waiter
   * @param spare whether it has units that no permit uses
   * @param patient whether any caller will wait for room, rather than be refused
   * @param waiting how many callers wait
   * @param drained the orders to revoke that it has carried out in total
   * @param draining the units of permits that are revoked but still open
   */
  record Ledger(
      long granted,
      long returned,
      long wanted,
      int step,
      boolean spare,
      boolean patient,
      int waiting,
      long drained,
      int draining) {
    static final Ledger EMPTY = new Ledger(0, 0, 0, 0, false, false, 0, 0, 0);

    long held() {
      return granted - returned;
    }
  }

  /**
   * What a member knows of the epoch of its last news.
   *
   * @param forgotten whether Redis has dropped this member while its lease still ran
   * @param answers the later epoch that has said that it does not know this member, or empty
   * @param claims the units that it holds under unbroken trust
   * @param mostHeld the most that all members can have held
   * @param rosterVersion the version of the latest roster that it has heard
   * @param rosterSize the members on that roster; 0 if it was not whole, and {@link #NO_ROSTER} if
   *     this member may not be counted among them
   */
  record Testimony(
      boolean forgotten,
      String answers,
      long claims,
      boolean onProbation,
      long mostHeld,
      long rosterVersion,
      int rosterSize) {
    static final int NO_ROSTER = -1;
    static final Testimony NONE = new Testimony(false, "", 0, false, 0, 0, NO_ROSTER);
  }

  /** Whether the database can see what a member does with its permits. */
  enum Use {
    /** It has only just joined, and a pool is probably about to be attached. */
    NEW,
    /** Nothing has used it yet. */
    UNATTACHED,
    MARKING,
    UNMARKED
  }

  /**
   * What a member says for its pools.
   *
   * @param knowsUnmarked whether it believes that the limiter has unmarked users
   * @param disputes whether the database disagrees with Redis
   * @param stuck whether a pool waits while none of its connections comes back
   * @param oldestBorrow in milliseconds, for status only
   */
  record Report(
      Use use, boolean knowsUnmarked, boolean disputes, boolean stuck, long oldestBorrow) {
    static final Report EMPTY = new Report(Use.NEW, false, false, false, 0);
  }

  /**
   * What a member says for its keys.
   *
   * @param more whether it held further keys as it joined, that it has yet to report
   * @param waiters how many callers wait for a key's units
   * @param stamp of the keys' own limits, as it knows them
   * @param limits those, if Redis may have lost them
   */
  public record KeyReport(
      List<KeyLine> lines, boolean more, int waiters, long stamp, @Nullable String limits) {}

  /** Returns a visitor's request that changes nothing, and only brings back the news. */
  public static Request visit(MemberConfig member, News known) {
    return visit(member, known, "");
  }

  private static Request visit(MemberConfig member, News known, String change) {
    return visit(member, known, null, change);
  }

  private static Request visit(
      MemberConfig member, News known, @Nullable KeyReport keys, String change) {
    return new Request(
        Kind.CONFIGURE,
        member,
        0,
        0,
        known,
        Testimony.NONE,
        Ledger.EMPTY,
        Report.EMPTY,
        keys,
        change);
  }

  /** Returns a visitor's request that sets a key's own limit or, with -1, clears it. */
  public static Request setKeyLimit(
      MemberConfig member, News known, @Nullable KeyReport keys, String key, int limit) {
    String change = ",\"setKey\":\"" + KeyWords.encode(key) + "\",\"setKeyLimit\":" + limit;
    return visit(member, known, keys, change);
  }

  public static Request setOverride(MemberConfig member, News known, int override) {
    return visit(member, known, ",\"setOverride\":" + override);
  }

  public static Request setDrainRate(MemberConfig member, News known, double perSecond) {
    return visit(member, known, ",\"setDrainRate\":\"" + perSecond + '"');
  }

  /**
   * Returns the script's first argument.
   *
   * @param nonce random bits, since a script must not draw its own
   * @param connectedFor the age in milliseconds of the connection that carries it
   * @param vouches whether this same connection has brought news from a server not in doubt
   */
  public String toJson(long nonce, long connectedFor, boolean vouches) {
    String hex = Long.toHexString(nonce);
    return statements()
            .text("kind", kind.name().toLowerCase(Locale.ROOT))
            .text("id", member.id())
            .plain("limit", member.limit())
            .plain("lease", member.lease().toMillis())
            .plain("strict", member.strict())
            .plain("hold", member.hold().toMillis())
            .plain("incarnation", incarnation)
            .plain("seq", seq)
            .text("epoch", known.epoch())
            .plain("version", known.version())
            .plain("longestLease", known.longestLease())
            .plain("override", known.settings().override())
            .text("drainRate", known.settings().drainRate())
            .plain("stamp", known.settings().stamp())
            .plain("forgotten", testimony.forgotten())
            .text("answers", testimony.answers())
            .plain("claims", testimony.claims())
            .plain("onProbation", testimony.onProbation())
            .plain("mostHeld", testimony.mostHeld())
            .plain("rosterVersion", testimony.rosterVersion())
            .plain("rosterSize", testimony.rosterSize())
            .plain("granted", ledger.granted())
            .plain("returned", ledger.returned())
            .plain("wanted", ledger.wanted())
            .plain("step", ledger.step())
            .plain("spare", ledger.spare())
            .plain("patient", ledger.patient())
            .plain("waiting", ledger.waiting())
            .plain("drained", ledger.drained())
            .plain("draining", ledger.draining())
            .text("use", report.use().name().toLowerCase(Locale.ROOT))
            .plain("knowsUnmarked", report.knowsUnmarked())
            .plain("disputes", report.disputes())
            .plain("stuck", report.stuck())
            .plain("oldestBorrow", report.oldestBorrow())
            .text("nonce", "0".repeat(16 - hex.length()) + hex)
            .plain("connectedFor", connectedFor)
            .plain("vouches", vouches)
            .fields
        + change
        + "}";
  }

  /** Returns the fields that only some members have. */
  private Json statements() {
    Json json = new Json();
    Terms terms = member.terms();
    if (terms != null && kind == Kind.JOIN) {
      json.text("terms", terms.weight() + " " + terms.reserve() + " " + terms.ceiling());
    }
    if (keys == null) {
      return json;
    }
    json.plain("perKey", member.perKey()).plain("keyStamp", keys.stamp());
    if (keys.limits() != null) {
      json.text("keyLimits", keys.limits());
    }
    if (keys.more()) {
      json.plain("moreKeys", true);
    }
    json.plain("keyWaiters", keys.waiters()).plain("keys", '[');
    for (int i = 0; i < keys.lines().size(); i++) {
      keys.lines().get(i).appendTo(json.fields.append(i == 0 ? "" : ","));
    }
    json.fields.append(']');
    return json;
  }

  /** No value that it is given needs escaping. */
  private static final class Json {
    final StringBuilder fields = new StringBuilder(768);

    Json plain(String name, Object value) {
      fields.append(fields.isEmpty() ? "{\"" : ",\"").append(name).append("\":").append(value);
      return this;
    }

    Json text(String name, Object value) {
      return plain(name, "\"" + value + "\"");
    }
  }
}
