package io.clusterlimiter.local.internal;

import java.io.IOException;
import java.net.InetAddress;
import java.nio.file.Files;
import java.nio.file.Path;

/** What tells an operator which process a member is. */
public record Identity(String service, String host, long pid) {
  /** Returns this JVM's, with the service named after its main class or jar. */
  public static Identity ofThisProcess() {
    return Self.IDENTITY;
  }

  public Identity withService(String name) {
    return new Identity(name, host, pid);
  }

  /** The arguments are left out: they may hold a password. */
  static String serviceOf(String command) {
    String main = command.strip().split("\\s", 2)[0];
    main = main.substring(Math.max(main.lastIndexOf('/'), main.lastIndexOf('\\')) + 1);
    String name =
        main.endsWith(".jar")
            ? main.substring(0, main.length() - ".jar".length())
            : main.substring(main.lastIndexOf('.') + 1);
    return name.isEmpty() ? "java" : name;
  }

  /** The kernel is asked first, because InetAddress also asks DNS, which can take seconds. */
  private static String hostName() {
    try {
      Path kernel = Path.of("/proc/sys/kernel/hostname");
      return Files.isReadable(kernel)
          ? Files.readString(kernel).strip()
          : InetAddress.getLocalHost().getHostName();
    } catch (IOException e) {
      return "unknown";
    }
  }

  @Override
  public String toString() {
    return Checks.printable(service) + " (" + Checks.printable(host) + ", pid " + pid + ")";
  }

  private static final class Self {
    static final Identity IDENTITY =
        new Identity(
            serviceOf(System.getProperty("sun.java.command", "")),
            hostName(),
            ProcessHandle.current().pid());
  }
}
