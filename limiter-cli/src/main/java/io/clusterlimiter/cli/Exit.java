package io.clusterlimiter.cli;

/** The exit codes. They come from sysexits.h, to stay clear of those that commands usually use. */
enum Exit {
  OK(0, "success"),
  UNHEALTHY(1, "doctor found a problem"),
  USAGE(64, "bad usage"),
  UNKNOWN_LIMITER(66, "no limiter has that name; with --key, it has no keys"),
  UNREACHABLE(69, "Redis cannot be reached"),
  INTERNAL(70, "an unexpected error"),
  FULL(75, "run: no room within --wait; set-limit: too many keys have a limit"),
  PERMIT_LOST(76, "run: the permit was lost while the command ran"),
  REFUSED(78, "Redis refuses: a wrong password, a missing right or a foreign key");

  final int code;
  final String meaning;

  Exit(int code, String meaning) {
    this.code = code;
    this.meaning = meaning;
  }
}
