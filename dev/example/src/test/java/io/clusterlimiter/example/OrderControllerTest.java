package io.clusterlimiter.example;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Nested;
import org.junit.jupiter.api.Test;
import org.springframework.beans.factory.annotation.Autowired;
import org.springframework.boot.test.autoconfigure.jdbc.AutoConfigureTestDatabase;
import org.springframework.boot.test.context.SpringBootTest;

/** An application's own tests, on an embedded database and with no Redis. Either switch will do. */
class OrderControllerTest {
  @Nested
  @SpringBootTest(properties = "cluster-limiter.enabled=false")
  @AutoConfigureTestDatabase
  class WithTheLimiterOff {
    @Test
    void placedOrderIsFound(@Autowired OrderController controller) {
      long id = controller.place("tea").getId();

      assertThat(controller.find(id).getBody().getItem()).isEqualTo("tea");
    }
  }

  @Nested
  @SpringBootTest(properties = "cluster-limiter.local=true")
  @AutoConfigureTestDatabase
  class WithALocalLimiter {
    @Test
    void unknownOrderIsNotFound(@Autowired OrderController controller) {
      assertThat(controller.find(404).getStatusCode().value()).isEqualTo(404);
    }
  }
}
