package io.clusterlimiter.it;

import java.util.List;
import java.util.Locale;
import java.util.stream.Stream;
import org.junit.jupiter.api.extension.AfterEachCallback;
import org.junit.jupiter.api.extension.Extension;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.junit.jupiter.api.extension.ParameterContext;
import org.junit.jupiter.api.extension.ParameterResolver;
import org.junit.jupiter.api.extension.TestTemplateInvocationContext;
import org.junit.jupiter.api.extension.TestTemplateInvocationContextProvider;

/** The machinery of {@link OnEveryBackEnd}. */
final class BackEndExtension implements TestTemplateInvocationContextProvider {
  @Override
  public boolean supportsTestTemplate(ExtensionContext context) {
    return context.getRequiredTestMethod().isAnnotationPresent(OnEveryBackEnd.class);
  }

  @Override
  public Stream<TestTemplateInvocationContext> provideTestTemplateInvocationContexts(
      ExtensionContext context) {
    List<BackEnd> excepted =
        List.of(context.getRequiredTestMethod().getAnnotation(OnEveryBackEnd.class).except());
    return Stream.of(BackEnd.values())
        .filter(backEnd -> !excepted.contains(backEnd))
        .map(backEnd -> new Run(new Caps(backEnd)));
  }

  private record Run(Caps caps)
      implements TestTemplateInvocationContext, ParameterResolver, AfterEachCallback {
    @Override
    public String getDisplayName(int index) {
      return caps.backEnd().name().toLowerCase(Locale.ROOT).replace('_', ' ');
    }

    @Override
    public List<Extension> getAdditionalExtensions() {
      return List.of(this);
    }

    @Override
    public boolean supportsParameter(ParameterContext parameter, ExtensionContext context) {
      return parameter.getParameter().getType() == Caps.class;
    }

    @Override
    public Caps resolveParameter(ParameterContext parameter, ExtensionContext context) {
      return caps;
    }

    @Override
    public void afterEach(ExtensionContext context) throws InterruptedException {
      try {
        // A test that failed halfway has left things open for a reason that is already reported.
        if (context.getExecutionException().isEmpty()) {
          caps.assertAllReturned();
        }
      } finally {
        caps.close();
      }
    }
  }
}
