<configuration>
  <appender name="console" class="ch.qos.logback.core.ConsoleAppender">
    <encoder>
      <pattern>%level %logger{0}: %msg%n</pattern>
    </encoder>
  </appender>
  <!-- Contexts that are meant to fail say so here, each with a long message. -->
  <logger name="org.springframework.context.annotation" level="ERROR"/>
  <logger name="io.clusterlimiter.spring.LimiterFactory" level="ERROR"/>
  <root level="WARN">
    <appender-ref ref="console"/>
  </root>
</configuration>
