<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 https://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>io.clusterlimiter</groupId>
    <artifactId>spring-boot-tests</artifactId>
    <version>0.2.0</version>
  </parent>

  <artifactId>spring-boot3-tests</artifactId>
  <name>Cluster Limiter: tests on Spring Boot 3</name>
  <description>The starter's tests on Boot 3.5. Not published.</description>

  <build>
    <testSourceDirectory>../src/test/java</testSourceDirectory>
    <testResources>
      <testResource>
        <directory>../src/test/resources</directory>
      </testResource>
    </testResources>
  </build>
</project>
