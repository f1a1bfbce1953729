<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 https://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>io.clusterlimiter</groupId>
    <artifactId>cluster-limiter</artifactId>
    <version>0.2.0</version>
  </parent>

  <artifactId>limiter-local</artifactId>
  <name>Cluster Limiter: local limiter</name>
  <description>A concurrency cap within one JVM.</description>

  <properties>
    <unpublished>false</unpublished>
    <!-- Lincheck's instrumented code costs the optimising compiler more than it saves. -->
    <argLine>-XX:TieredStopAtLevel=1</argLine>
  </properties>

  <dependencies>
    <dependency>
      <groupId>io.clusterlimiter</groupId>
      <artifactId>limiter-api</artifactId>
    </dependency>
    <dependency>
      <groupId>org.jetbrains.lincheck</groupId>
      <artifactId>lincheck</artifactId>
      <version>3.7</version>
      <scope>test</scope>
    </dependency>
  </dependencies>
</project>
