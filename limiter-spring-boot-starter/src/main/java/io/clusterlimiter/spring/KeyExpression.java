package io.clusterlimiter.spring;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import java.lang.reflect.Method;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.springframework.core.DefaultParameterNameDiscoverer;
import org.springframework.core.annotation.MergedAnnotations;
import org.springframework.core.annotation.MergedAnnotations.SearchStrategy;
import org.springframework.expression.ParseException;
import org.springframework.expression.spel.SpelNode;
import org.springframework.expression.spel.ast.BeanReference;
import org.springframework.expression.spel.ast.CompoundExpression;
import org.springframework.expression.spel.ast.FunctionReference;
import org.springframework.expression.spel.ast.Indexer;
import org.springframework.expression.spel.ast.InlineMap;
import org.springframework.expression.spel.ast.MethodReference;
import org.springframework.expression.spel.ast.Projection;
import org.springframework.expression.spel.ast.PropertyOrFieldReference;
import org.springframework.expression.spel.ast.Selection;
import org.springframework.expression.spel.ast.VariableReference;
import org.springframework.expression.spel.standard.SpelExpression;
import org.springframework.expression.spel.standard.SpelExpressionParser;
import org.springframework.expression.spel.support.StandardEvaluationContext;
import org.springframework.util.ClassUtils;

/** One method's {@link Limited#key()}: it leads from a call's arguments to the view of a key. */
final class KeyExpression {
  private final String label;
  private final KeyedLimiter limiter;
  private final SpelExpression expression;

  /** Each argument's position, under all its names. */
  private final Map<String, Integer> positions = new LinkedHashMap<>();

  /** Those of the names that the expression has. */
  private final Map<String, Integer> used = new HashMap<>();

  /** Lends each call its accessors, which remember what they have found by reflection. */
  private final StandardEvaluationContext template = new StandardEvaluationContext();

  private final boolean hasNames;

  /** Refuses an expression that is malformed, or that names anything but the arguments. */
  KeyExpression(Method method, String source, KeyedLimiter limiter) {
    this.label = "key \"" + source + "\" of " + LimitedMethod.describe(method);
    this.limiter = limiter;
    try {
      expression = new SpelExpressionParser().parseRaw(source);
    } catch (ParseException | IllegalArgumentException | IllegalStateException e) {
      throw new InvalidSettingException(label + " is not a SpEL expression: " + e.getMessage());
    }
    // The annotation may be on an interface, whose names need not be the implementation's.
    Object annotated =
        MergedAnnotations.from(method, SearchStrategy.TYPE_HIERARCHY)
            .get(Limited.class)
            .getSource();
    if (annotated instanceof Method declaration) {
      addNames(declaration);
    }
    addNames(method);
    hasNames = !positions.isEmpty() || method.getParameterCount() == 0;
    for (int i = 0; i < method.getParameterCount(); i++) {
      positions.putIfAbsent("p" + i, i);
      positions.putIfAbsent("a" + i, i);
    }
    check(expression.getAST(), /* onRoot= */ true, /* inBrackets= */ false);
    // The template makes its accessors on first use, which must not be on two threads at once.
    template.applyDelegatesTo(new StandardEvaluationContext());
  }

  private void addNames(Method method) {
    String[] names = new DefaultParameterNameDiscoverer().getParameterNames(method);
    for (int i = 0; names != null && i < names.length; i++) {
      positions.putIfAbsent(names[i], i);
    }
  }

  /**
   * SpEL takes an unknown variable for null, so a slip would show only when the method is called.
   *
   * @param onRoot whether nothing comes before the node, as {@code #order} comes before {@code .id}
   * @param inBrackets whether a bare word here can mean an element's property, or a map's key
   */
  private void check(SpelNode node, boolean onRoot, boolean inBrackets) {
    if (node instanceof VariableReference) {
      String name = node.toStringAST().substring(1);
      Integer position = positions.get(name);
      if (position != null) {
        used.put(name, position);
      } else if (!(inBrackets && name.equals("this"))) {
        throw noArgument(node);
      }
    }
    boolean member = node instanceof PropertyOrFieldReference || node instanceof MethodReference;
    if ((member && onRoot && !inBrackets)
        || node instanceof BeanReference
        || node instanceof FunctionReference) {
      throw noArgument(node);
    }
    boolean opensBrackets =
        node instanceof Selection
            || node instanceof Projection
            || node instanceof Indexer
            || node instanceof InlineMap;
    for (int i = 0; i < node.getChildCount(); i++) {
      boolean follows = node instanceof CompoundExpression && i > 0;
      check(node.getChild(i), !follows, inBrackets || opensBrackets);
    }
  }

  private InvalidSettingException noArgument(SpelNode node) {
    return new InvalidSettingException(
        label
            + " names no argument with "
            + node.toStringAST()
            + (positions.isEmpty()
                ? ". The method has none."
                : ". Known: #" + String.join(", #", positions.keySet()) + ".")
            + (hasNames ? "" : " For names, compile with -parameters."));
  }

  /** Throws {@link IllegalArgumentException} if the arguments give no key. */
  Limiter viewFor(@Nullable Object[] arguments) {
    String key = text(evaluate(arguments));
    try {
      return limiter.forKey(key);
    } catch (IllegalArgumentException e) {
      // The limiter has escaped what it quotes.
      throw new IllegalArgumentException(label + " is invalid: " + e.getMessage(), e);
    }
  }

  private @Nullable Object evaluate(@Nullable Object[] arguments) {
    StandardEvaluationContext context = new StandardEvaluationContext();
    template.applyDelegatesTo(context);
    used.forEach((name, position) -> context.setVariable(name, arguments[position]));
    try {
      return expression.getValue(context);
    } catch (RuntimeException e) {
      throw new IllegalArgumentException(label + " cannot be evaluated for this call", e);
    }
  }

  private String text(@Nullable Object value) {
    if (value == null) {
      throw new IllegalArgumentException(
          label + " is null; it must be text of at most 256 characters");
    }
    // Each object would be a key of its own, and no key's limit would ever be met.
    if (!(value instanceof String)
        && ClassUtils.getMethod(value.getClass(), "toString").getDeclaringClass() == Object.class) {
      throw new IllegalArgumentException(
          label
              + " is a "
              + value.getClass().getTypeName()
              + ", which has no toString(); it must be text, a number or the like");
    }
    return value.toString();
  }
}
