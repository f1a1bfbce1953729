package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.redis.internal.lease.KeyLine.Answer;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The answer of {@code sync.lua}.
 *
 * @param message null if there is no such limiter
 * @param callAgainIn milliseconds until the script has more to do, or -1
 * @param answers one for each of the request's keys, or none if it was not applied
 * @param keyLimits null unless the caller's are out of date
 */
public record Reply(
    Result result,
    @Nullable Message message,
    long callAgainIn,
    List<Answer> answers,
    KeyLimits.@Nullable Update keyLimits) {

  /** The head of {@code sync.lua} says what each means. */
  public enum Result {
    OK,
    UNKNOWN,
    ABSENT,
    UNKEYED,
    RECOVERING,
    FULL
  }

  public static Reply parse(List<Object> reply) {
    Result result = Result.valueOf((String) reply.get(0));
    if (result == Result.ABSENT) {
      return new Reply(result, null, -1, List.of(), null);
    }
    Message message = Message.parse((String) reply.get(1));
    return new Reply(
        result,
        message,
        (Long) reply.get(2),
        reply.size() > 3 ? answers((List<?>) reply.get(3)) : List.of(),
        reply.size() > 4 ? keyLimits(message, (List<?>) reply.get(4)) : null);
  }

  private static KeyLimits.Update keyLimits(Message message, List<?> fields) {
    return new KeyLimits.Update(
        message.news().division().keyStamp(),
        (Long) fields.get(0),
        KeyLimits.parse((String) fields.get(1)));
  }

  private static List<Answer> answers(List<?> numbers) {
    List<Answer> answers = new ArrayList<>();
    for (int i = 0; i < numbers.size(); i += Answer.NUMBERS) {
      answers.add(Answer.parse(numbers.subList(i, i + Answer.NUMBERS)));
    }
    return answers;
  }

  /** Returns whether Redis has a record of the caller. */
  public boolean known() {
    return result == Result.OK;
  }
}
