package io.clusterlimiter.spring;

import java.time.Duration;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The settings under {@code cluster-limiter.limiters.<key>}. This type is public so that IDEs can
 * complete them. It is not for use in code, and gains components as settings are added.
 *
 * @param name the name that members share in Redis; by default the key in lower case
 * @param limit how many units may be in use over all members; required
 * @param dataSource the names of the HikariCP beans whose connections count against this limiter;
 *     Boot's own is {@code dataSource}
 * @param abortOnLeaseLoss whether connections in use are aborted when the lease is lost
 * @param lease how long a silent member keeps its units; by default 10 s
 * @param maxWaiters how many callers may wait in this application; by default 1,000,000
 * @param strictRecovery whether an empty Redis always means a full lease without new grants
 * @param waitForReplicas how many replicas must have seen a grant before it counts
 * @param outageAllowance how many units this application may use while Redis is unreachable
 * @param startWhileDown whether the application starts although Redis is unreachable; by default it
 *     does if the limiter has a data source and the witness is on
 * @param witness whether the database counts the connections too, so that pools go on without
 *     Redis; on by default
 * @param holdThroughOutage for how long past its lease this application keeps its permits while
 *     Redis is unreachable; by default not at all
 * @param shareWeight this service's weight when services want more than there is; by default 1
 * @param reserve how many units are kept for this service while it runs; by default none
 * @param ceiling the most that all instances of this service may hold together; by default the
 *     limit
 * @param perKeyLimit how many units one key, such as a tenant, may hold over all members; by
 *     default the limiter has no keys
 */
public record LimiterProperties(
    String name,
    int limit,
    List<String> dataSource,
    boolean abortOnLeaseLoss,
    @Nullable Duration lease,
    @Nullable Integer maxWaiters,
    boolean strictRecovery,
    @Nullable Integer waitForReplicas,
    @Nullable Integer outageAllowance,
    boolean startWhileDown,
    boolean witness,
    @Nullable Duration holdThroughOutage,
    @Nullable Integer shareWeight,
    @Nullable Integer reserve,
    @Nullable Integer ceiling,
    @Nullable Integer perKeyLimit) {

  /** Creates the settings with the witness on, and no holding through an outage, share or keys. */
  public LimiterProperties(
      String name,
      int limit,
      List<String> dataSource,
      boolean abortOnLeaseLoss,
      @Nullable Duration lease,
      @Nullable Integer maxWaiters,
      boolean strictRecovery,
      @Nullable Integer waitForReplicas,
      @Nullable Integer outageAllowance,
      boolean startWhileDown) {
    this(
        name,
        limit,
        dataSource,
        abortOnLeaseLoss,
        lease,
        maxWaiters,
        strictRecovery,
        waitForReplicas,
        outageAllowance,
        startWhileDown,
        true,
        null,
        null,
        null,
        null,
        null);
  }
}
