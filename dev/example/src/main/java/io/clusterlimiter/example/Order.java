package io.clusterlimiter.example;

import jakarta.persistence.Entity;
import jakarta.persistence.GeneratedValue;
import jakarta.persistence.GenerationType;
import jakarta.persistence.Id;
import jakarta.persistence.Table;
import org.jspecify.annotations.Nullable;

@Entity
@Table(name = "orders")
public class Order {
  @Id
  @GeneratedValue(strategy = GenerationType.IDENTITY)
  private @Nullable Long id;

  private String item = "";

  protected Order() {}

  Order(String item) {
    this.item = item;
  }

  public @Nullable Long getId() {
    return id;
  }

  public String getItem() {
    return item;
  }
}
