package io.clusterlimiter.local.internal;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class IdentityTest {
  @ParameterizedTest
  @CsvSource({
    "com.shop.Checkout --password=secret, Checkout",
    "/srv/checkout-1.2.jar redis://:secret@host/0, checkout-1.2",
    "C:\\apps\\checkout.jar, checkout",
    "shop.module/com.shop.Checkout, Checkout",
    "'', java"
  })
  void serviceIsTheMainClassOrJarWithoutItsArguments(String command, String service) {
    assertThat(Identity.serviceOf(command)).isEqualTo(service);
  }

  @Test
  void labelsFromRedisCannotUpsetALog() {
    assertThat(new Identity("a\nb", "h\033[2J", 7))
        .hasToString("a\\" + "u000ab (h\\" + "u001b[2J, pid 7)");
  }
}
