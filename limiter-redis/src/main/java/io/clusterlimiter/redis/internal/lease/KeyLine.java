package io.clusterlimiter.redis.internal.lease;

import java.util.List;

/**
 * What a member reports of one key. It states facts, so the next line corrects a lost one.
 *
 * @param word the key, {@linkplain KeyWords encoded}
 * @param has the units that it holds
 * @param wants the further units that it would like
 * @param step the fewest of those that would serve its first waiter
 * @param callers how many wait, for status only
 * @param patient whether any of them will wait for room
 * @param ownLimit the key's own limit, or -1
 */
record KeyLine(
    String word,
    int has,
    int wants,
    int step,
    int callers,
    boolean patient,
    Tries tries,
    int ownLimit) {

  /** Whether a caller waits to hear if there is room. */
  enum Tries {
    NONE(0),
    /** The other holders are to be asked for their idle units. */
    NEW(1),
    /** They have been. */
    PENDING(2);

    private final int code;

    Tries(int code) {
      this.code = code;
    }
  }

  /**
   * The script's answer to a line.
   *
   * @param limit the one that it judged by, or -1 if the member's list of limits is not its own
   * @param over whether more is held than that, so that no unit may be used again
   * @param rival what the poorest other member that waits holds, or -1
   * @param pending whether a try must wait, since other holders may yet return idle units
   * @param againIn milliseconds until the member should report again, or -1
   */
  record Answer(int granted, int limit, boolean over, int rival, boolean pending, long againIn) {
    static final int NUMBERS = 6;

    static Answer parse(List<?> numbers) {
      return new Answer(
          count(numbers.get(0)),
          count(numbers.get(1)),
          count(numbers.get(2)) != 0,
          count(numbers.get(3)),
          count(numbers.get(4)) != 0,
          (Long) numbers.get(5));
    }

    private static int count(Object number) {
      return Math.toIntExact((Long) number);
    }
  }

  void appendTo(StringBuilder json) {
    json.append("[\"").append(word).append("\",").append(has).append(',').append(wants);
    json.append(',').append(step).append(',').append(callers).append(',').append(patient ? 1 : 0);
    json.append(',').append(tries.code).append(',').append(ownLimit).append(']');
  }
}
