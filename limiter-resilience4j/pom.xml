<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 https://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>io.clusterlimiter</groupId>
    <artifactId>cluster-limiter</artifactId>
    <version>0.2.0</version>
  </parent>

  <artifactId>limiter-resilience4j</artifactId>
  <name>Cluster Limiter: Resilience4j bulkhead</name>
  <description>A limiter as a Resilience4j Bulkhead.</description>

  <properties>
    <unpublished>false</unpublished>
    <module.name>io.clusterlimiter.resilience4j</module.name>
  </properties>

  <dependencies>
    <dependency>
      <groupId>io.clusterlimiter</groupId>
      <artifactId>limiter-api</artifactId>
    </dependency>
    <dependency>
      <groupId>io.github.resilience4j</groupId>
      <artifactId>resilience4j-bulkhead</artifactId>
      <version>${resilience4j.version}</version>
    </dependency>
    <dependency>
      <groupId>io.clusterlimiter</groupId>
      <artifactId>limiter-redis</artifactId>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>io.clusterlimiter</groupId>
      <artifactId>testkit</artifactId>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>io.github.resilience4j</groupId>
      <artifactId>resilience4j-retry</artifactId>
      <version>${resilience4j.version}</version>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>io.github.resilience4j</groupId>
      <artifactId>resilience4j-circuitbreaker</artifactId>
      <version>${resilience4j.version}</version>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-nop</artifactId>
      <scope>test</scope>
    </dependency>
  </dependencies>
</project>
