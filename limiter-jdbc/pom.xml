<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 https://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>io.clusterlimiter</groupId>
    <artifactId>cluster-limiter</artifactId>
    <version>0.2.0</version>
  </parent>

  <artifactId>limiter-jdbc</artifactId>
  <name>Cluster Limiter: JDBC</name>
  <description>A budget of database connections that many HikariCP pools share.</description>

  <properties>
    <unpublished>false</unpublished>
    <module.name>io.clusterlimiter.jdbc</module.name>
  </properties>

  <dependencies>
    <dependency>
      <groupId>io.clusterlimiter</groupId>
      <artifactId>limiter-api</artifactId>
    </dependency>
    <dependency>
      <groupId>com.zaxxer</groupId>
      <artifactId>HikariCP</artifactId>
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
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-nop</artifactId>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>com.mysql</groupId>
      <artifactId>mysql-connector-j</artifactId>
      <version>9.7.0</version>
      <scope>test</scope>
      <exclusions>
        <exclusion>
          <groupId>*</groupId>
          <artifactId>*</artifactId>
        </exclusion>
      </exclusions>
    </dependency>
    <dependency>
      <groupId>org.mariadb.jdbc</groupId>
      <artifactId>mariadb-java-client</artifactId>
      <version>3.5.8</version>
      <scope>test</scope>
      <exclusions>
        <exclusion>
          <groupId>*</groupId>
          <artifactId>*</artifactId>
        </exclusion>
      </exclusions>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-surefire-plugin</artifactId>
        <executions>
          <execution>
            <id>default-test</id>
            <configuration>
              <excludedGroups>hikari-6-only</excludedGroups>
            </configuration>
          </execution>
          <!-- The tests that lean on HikariCP's behaviour, on the version of Spring Boot 3.5. -->
          <execution>
            <id>hikari-6</id>
            <goals>
              <goal>test</goal>
            </goals>
            <configuration>
              <groups>hikari</groups>
              <reportNameSuffix>hikari-6</reportNameSuffix>
              <classpathDependencyExcludes>com.zaxxer:HikariCP</classpathDependencyExcludes>
              <additionalClasspathDependencies>
                <dependency>
                  <groupId>com.zaxxer</groupId>
                  <artifactId>HikariCP</artifactId>
                  <version>6.3.3</version>
                  <exclusions>
                    <exclusion>
                      <groupId>*</groupId>
                      <artifactId>*</artifactId>
                    </exclusion>
                  </exclusions>
                </dependency>
              </additionalClasspathDependencies>
            </configuration>
          </execution>
        </executions>
      </plugin>
    </plugins>
  </build>
</project>
