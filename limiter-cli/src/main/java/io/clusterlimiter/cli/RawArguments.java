package io.clusterlimiter.cli;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.CharBuffer;
import java.nio.charset.CharsetDecoder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;

/**
 * Carries arguments through the JVM byte for byte.
 *
 * <p>The JVM converts its own arguments and a child's by the locale, and replaces what does not
 * fit. Under cron that is everything beyond ASCII, so a limiter's name would silently become
 * another name. Here arguments are always UTF-8, and a byte that is not travels as a lone
 * surrogate.
 */
final class RawArguments {
  private static final int STRAY_BYTE = 0xdc00;

  private RawArguments() {}

  /** Returns the arguments as the kernel has them, where it tells; otherwise as given. */
  static List<String> restore(String[] given) {
    String commandLine;
    try {
      commandLine = Files.readString(Path.of("/proc/self/cmdline"), ISO_8859_1);
    } catch (IOException notLinux) {
      return List.of(given);
    }
    List<String> words = Arrays.asList(commandLine.split("\0", -1));
    int end = words.size() - 1;
    List<String> raw = words.subList(Math.max(0, end - given.length), end);
    // They differ if the arguments came from one of the java launcher's argument files.
    if (!asciiOf(raw).equals(asciiOf(List.of(given)))) {
      return List.of(given);
    }
    return raw.stream().map(word -> decode(word.getBytes(ISO_8859_1))).toList();
  }

  private static List<String> asciiOf(List<String> words) {
    return words.stream().map(word -> word.replaceAll("\\P{ASCII}", "")).toList();
  }

  private static String decode(byte[] bytes) {
    CharsetDecoder decoder = UTF_8.newDecoder();
    ByteBuffer in = ByteBuffer.wrap(bytes);
    CharBuffer out = CharBuffer.allocate(bytes.length);
    while (decoder.decode(in, out, true).isError()) {
      out.put((char) (STRAY_BYTE | Byte.toUnsignedInt(in.get())));
    }
    return out.flip().toString();
  }

  /** Returns ASCII that {@code printf %b} turns into one quoted shell word for the argument. */
  static String toShellWord(String argument) {
    StringBuilder word = new StringBuilder("'");
    for (int c : argument.codePoints().toArray()) {
      if (c == '\'') {
        word.append("'\\\\''");
      } else if (c == '\\') {
        word.append("\\\\");
      } else if (c < 0x80) {
        word.append((char) c);
      } else {
        boolean stray = (c & ~0xff) == STRAY_BYTE;
        for (byte b : stray ? new byte[] {(byte) c} : Character.toString(c).getBytes(UTF_8)) {
          word.append("\\0").append(Integer.toOctalString(Byte.toUnsignedInt(b)));
        }
      }
    }
    return word.append('\'').toString();
  }
}
