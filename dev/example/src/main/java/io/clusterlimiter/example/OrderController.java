package io.clusterlimiter.example;

import org.springframework.http.ResponseEntity;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.PathVariable;
import org.springframework.web.bind.annotation.PostMapping;
import org.springframework.web.bind.annotation.RequestParam;
import org.springframework.web.bind.annotation.RestController;

@RestController
class OrderController {
  private final Orders orders;

  OrderController(Orders orders) {
    this.orders = orders;
  }

  @PostMapping("/orders")
  Order place(@RequestParam String item) {
    return orders.save(new Order(item));
  }

  @GetMapping("/orders/{id}")
  ResponseEntity<Order> find(@PathVariable long id) {
    return ResponseEntity.of(orders.findById(id));
  }
}
