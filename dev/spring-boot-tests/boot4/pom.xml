<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 https://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>io.clusterlimiter</groupId>
    <artifactId>spring-boot-tests</artifactId>
    <version>0.2.0</version>
  </parent>

  <artifactId>spring-boot4-tests</artifactId>
  <name>Cluster Limiter: tests on Spring Boot 4</name>
  <description>The starter's tests on Boot 4. Not published.</description>

  <properties>
    <boot.version>4.2.0</boot.version>
    <lettuce.version>7.8.0.RELEASE</lettuce.version>
    <hikaricp.version>7.1.0</hikaricp.version>
    <spring-cloud.version>5.0.1</spring-cloud.version>
  </properties>

  <!-- Boot 4 has a module for each auto-configuration. -->
  <dependencies>
    <dependency>
      <groupId>org.springframework.boot</groupId>
      <artifactId>spring-boot-hibernate</artifactId>
      <scope>test</scope>
    </dependency>
    <!-- For its connection details. With Spring Data Redis, every application would look for a Redis. -->
    <dependency>
      <groupId>org.springframework.boot</groupId>
      <artifactId>spring-boot-data-redis</artifactId>
      <scope>test</scope>
      <exclusions>
        <exclusion>
          <groupId>*</groupId>
          <artifactId>*</artifactId>
        </exclusion>
      </exclusions>
    </dependency>
    <dependency>
      <groupId>org.springframework.boot</groupId>
      <artifactId>spring-boot-flyway</artifactId>
      <scope>test</scope>
    </dependency>
  </dependencies>

  <build>
    <testSourceDirectory>../src/test/java</testSourceDirectory>
    <testResources>
      <testResource>
        <directory>../src/test/resources</directory>
      </testResource>
    </testResources>
  </build>
</project>
