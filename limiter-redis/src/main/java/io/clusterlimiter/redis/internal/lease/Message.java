package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.redis.internal.lease.News.ForPools;
import io.clusterlimiter.redis.internal.lease.News.ForRecovery;
import org.jspecify.annotations.Nullable;

/**
 * What the script tells a member, by reply or by push. As text it is words between spaces: the
 * format and the {@link News} in the order of its fields; then, if it is for one member, a bar and
 * that member's {@link Account}. A later release may append words to either part.
 */
public record Message(News news, @Nullable Account account) {
  /**
   * One member's standing in one incarnation. The totals only grow.
   *
   * @param granted the units granted
   * @param seen the last version that Redis knows it to have acted on
   * @param ordered the holders that it has been told to revoke
   * @param onProbation whether it may be that no other member knows of this one yet
   * @param sponsors whether it should call, to show that it knows of one that is on probation
   */
  record Account(
      long incarnation,
      long granted,
      long seen,
      long ordered,
      boolean onProbation,
      boolean sponsors) {
    static final int WORDS = 6;

    /** Creates an account of the older script. */
    Account(long incarnation, long granted, long seen, long ordered) {
      this(incarnation, granted, seen, ordered, false, false);
    }
  }

  /** Throws an unchecked exception if the text is not a message. */
  public static Message parse(String text) {
    int bar = text.indexOf(" | ");
    Words words = new Words(bar < 0 ? text : text.substring(0, bar));
    if (words.number() != 1) {
      throw new IllegalArgumentException("a message in a newer format");
    }
    News news =
        new News(
            words.next(),
            words.number(),
            (int) words.number(),
            new Settings((int) words.number(), Double.parseDouble(words.next()), words.number()),
            words.number(),
            words.number(),
            words.flag(),
            words.flag(),
            words.flag(),
            words.number(),
            words.flag(),
            words.flag(),
            words.number(),
            words.next(),
            words.number(),
            forPools(words),
            forRecovery(words),
            division(words));
    if (bar < 0) {
      return new Message(news, null);
    }
    Words own = new Words(text.substring(bar + " | ".length()));
    return new Message(news, account(own));
  }

  private static Account account(Words words) {
    return words.left() < Account.WORDS
        ? new Account(words.number(), words.number(), words.number(), words.number())
        : new Account(
            words.number(),
            words.number(),
            words.number(),
            words.number(),
            words.flag(),
            words.flag());
  }

  private static ForRecovery forRecovery(Words words) {
    return words.left() < ForRecovery.WORDS
        ? ForRecovery.UNSAID
        : new ForRecovery((int) words.number(), words.flag(), words.flag());
  }

  private static Division division(Words words) {
    return words.left() < Division.WORDS
        ? Division.NONE
        : Division.parse(words.number(), words.number(), words.next());
  }

  private static ForPools forPools(Words words) {
    return words.left() < ForPools.WORDS
        ? ForPools.UNSAID
        : new ForPools(words.flag(), words.number(), (int) words.number(), (int) words.number());
  }

  private static final class Words {
    private final String[] words;
    private int index;

    Words(String text) {
      words = text.split(" ", -1);
    }

    int left() {
      return words.length - index;
    }

    String next() {
      return words[index++];
    }

    long number() {
      return Long.parseLong(next());
    }

    boolean flag() {
      return number() != 0;
    }
  }
}
