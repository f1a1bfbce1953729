<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 https://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>io.clusterlimiter</groupId>
    <artifactId>cluster-limiter</artifactId>
    <version>0.2.0</version>
  </parent>

  <artifactId>limiter-bom</artifactId>
  <packaging>pom</packaging>
  <name>Cluster Limiter: BOM</name>
  <description>The versions of Cluster Limiter's own artifacts, and of nothing else.</description>

  <properties>
    <unpublished>false</unpublished>
  </properties>

  <dependencyManagement>
    <dependencies>
      <dependency>
        <groupId>io.clusterlimiter</groupId>
        <artifactId>limiter-api</artifactId>
        <version>${project.version}</version>
      </dependency>
      <dependency>
        <groupId>io.clusterlimiter</groupId>
        <artifactId>limiter-local</artifactId>
        <version>${project.version}</version>
      </dependency>
      <dependency>
        <groupId>io.clusterlimiter</groupId>
        <artifactId>limiter-redis</artifactId>
        <version>${project.version}</version>
      </dependency>
      <dependency>
        <groupId>io.clusterlimiter</groupId>
        <artifactId>limiter-jdbc</artifactId>
        <version>${project.version}</version>
      </dependency>
      <dependency>
        <groupId>io.clusterlimiter</groupId>
        <artifactId>limiter-micrometer</artifactId>
        <version>${project.version}</version>
      </dependency>
      <dependency>
        <groupId>io.clusterlimiter</groupId>
        <artifactId>limiter-reactor</artifactId>
        <version>${project.version}</version>
      </dependency>
      <dependency>
        <groupId>io.clusterlimiter</groupId>
        <artifactId>limiter-resilience4j</artifactId>
        <version>${project.version}</version>
      </dependency>
      <dependency>
        <groupId>io.clusterlimiter</groupId>
        <artifactId>limiter-spring-boot-starter</artifactId>
        <version>${project.version}</version>
      </dependency>
      <dependency>
        <groupId>io.clusterlimiter</groupId>
        <artifactId>limiter-cli</artifactId>
        <version>${project.version}</version>
      </dependency>
    </dependencies>
  </dependencyManagement>

  <build>
    <plugins>
      <!-- Publishes the list above without the third-party versions that the parent manages. -->
      <plugin>
        <groupId>org.codehaus.mojo</groupId>
        <artifactId>flatten-maven-plugin</artifactId>
        <configuration>
          <updatePomFile>true</updatePomFile>
          <pomElements>
            <dependencyManagement>interpolate</dependencyManagement>
            <dependencies>remove</dependencies>
          </pomElements>
        </configuration>
      </plugin>
    </plugins>
  </build>
</project>
