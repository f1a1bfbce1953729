package io.clusterlimiter.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedInputStream;
import java.io.ByteArrayOutputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.net.Socket;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A blocking RESP2 connection for one thread. The kit has its own so that it brings no version of
 * Lettuce to the modules that use it.
 */
public final class RespConnection implements AutoCloseable {
  /** The line of redis.conf that lets the kit in, whatever a test does to the default user. */
  static final String USER_CONFIG = "user testkit on >testkit ~* &* +@all";

  private final Socket socket;
  private final InputStream in;

  RespConnection(String host, int port) {
    try {
      socket = new Socket(host, port);
      socket.setTcpNoDelay(true);
      socket.setSoTimeout((int) Wait.PATIENCE.toMillis());
      in = new BufferedInputStream(socket.getInputStream());
    } catch (IOException e) {
      throw new UncheckedIOException("Cannot connect to " + host + ":" + port, e);
    }
    try {
      command("AUTH", "testkit", "testkit");
    } catch (RuntimeException e) {
      close();
      throw e;
    }
  }

  /** Sends a command and returns its reply, as {@link RedisServer#command} does. */
  public @Nullable Object command(String... words) {
    send(words);
    return read();
  }

  /** Sends a command without waiting for its reply. */
  public void send(String... words) {
    StringBuilder request = new StringBuilder("*" + words.length + "\r\n");
    for (String word : words) {
      request.append('$').append(word.getBytes(UTF_8).length).append("\r\n");
      request.append(word).append("\r\n");
    }
    try {
      socket.getOutputStream().write(request.toString().getBytes(UTF_8));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Waits for the next reply or published message. */
  public @Nullable Object read() {
    try {
      Object reply = readReply();
      if (reply instanceof RedisReplyException error) {
        throw error;
      }
      return reply;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private @Nullable Object readReply() throws IOException {
    String line = readLine();
    String rest = line.substring(1);
    return switch (line.charAt(0)) {
      case '+' -> rest;
      case '-' -> new RedisReplyException(rest);
      case ':' -> Long.valueOf(rest);
      case '$' -> rest.equals("-1") ? null : readString(Integer.parseInt(rest));
      case '*' -> rest.equals("-1") ? null : readList(Integer.parseInt(rest));
      default -> throw new IOException("Not a RESP2 reply: " + line);
    };
  }

  private String readString(int length) throws IOException {
    String text = new String(in.readNBytes(length), UTF_8);
    in.skipNBytes(2);
    return text;
  }

  private List<@Nullable Object> readList(int length) throws IOException {
    List<@Nullable Object> list = new ArrayList<>();
    while (list.size() < length) {
      list.add(readReply());
    }
    return list;
  }

  private String readLine() throws IOException {
    ByteArrayOutputStream line = new ByteArrayOutputStream();
    for (int next = in.read(); next != '\r'; next = in.read()) {
      if (next < 0) {
        throw new EOFException("Redis closed the connection");
      }
      line.write(next);
    }
    in.skipNBytes(1);
    return line.toString(UTF_8);
  }

  @Override
  public void close() {
    try {
      socket.close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
