package io.clusterlimiter.demo;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;

/** The demo's command line. */
record Options(Optional<String> redisUrl, Path picture) {
  /** Throws IllegalArgumentException now, rather than after the run. It never quotes a URL. */
  static Options parse(Path defaultPicture, String... args) {
    Optional<String> url = Optional.empty();
    Path picture = defaultPicture;
    for (int i = 0; i < args.length; i++) {
      if (args[i].equals("--picture")) {
        if (++i == args.length) {
          throw new IllegalArgumentException("--picture needs a file");
        }
        picture = Path.of(args[i]);
      } else if (args[i].startsWith("-") || url.isPresent()) {
        throw new IllegalArgumentException("Argument " + (i + 1) + " is not understood");
      } else {
        url = Optional.of(args[i]);
      }
    }
    picture = picture.toAbsolutePath();
    Path folder = picture.getParent();
    if (folder == null || Files.isDirectory(picture) || !Files.isDirectory(folder)) {
      throw new IllegalArgumentException(
          "--picture is " + picture + "; it must be a file in a folder that exists");
    }
    return new Options(url, picture);
  }
}
