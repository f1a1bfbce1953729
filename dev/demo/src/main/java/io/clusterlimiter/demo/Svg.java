package io.clusterlimiter.demo;

/** Writes the elements of an SVG image. All text is escaped; classes and paths are trusted. */
final class Svg {
  private final StringBuilder out = new StringBuilder();

  Svg(int width, int height, String title, String description, String style) {
    out.append("<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\"")
        .append(" width=\"%s\" height=\"%s\"".formatted(width, height))
        .append(" viewBox=\"0 0 %s %s\">\n".formatted(width, height))
        .append("<title>%s</title>\n".formatted(escape(title)))
        .append("<desc>%s</desc>\n".formatted(escape(description)))
        .append("<style>\n%s</style>\n".formatted(style));
  }

  void rect(String classes, int x, int y, int width, int height, int radius) {
    out.append(
        "<rect class=\"%s\" x=\"%s\" y=\"%s\" width=\"%s\" height=\"%s\" rx=\"%s\"/>\n"
            .formatted(classes, x, y, width, height, radius));
  }

  void path(String classes, CharSequence steps) {
    out.append("<path class=\"%s\" d=\"%s\"/>\n".formatted(classes, steps));
  }

  void text(String classes, int x, int y, String text) {
    out.append(
        "<text class=\"%s\" x=\"%s\" y=\"%s\">%s</text>\n".formatted(classes, x, y, escape(text)));
  }

  String finish() {
    return out + "</svg>\n";
  }

  /** XML has no way at all to write most control characters. */
  private static String escape(String text) {
    return text.replace("&", "&amp;")
        .replace("<", "&lt;")
        .replace(">", "&gt;")
        .replaceAll("[\\p{Cc}\\p{Cs}\\x{FFFE}\\x{FFFF}]", "?");
  }
}
