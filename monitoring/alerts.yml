# Prometheus alert rules for Cluster Limiter; see docs/reference/micrometer.md.
# They take the label "job" for the service. A full limiter is no alert by itself, since pools keep
# idle connections until another needs them: what counts is who waits, and who is turned away.
groups:
  - name: cluster-limiter
    rules:
      - alert: ClusterLimiterCutOff
        expr: |
          count by (name, job) (cluster_limiter_reachable == 0 and cluster_limiter_by_database == 0)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.name }}: {{ $value }} of {{ $labels.job }}'s instances can get no units"
          description: Redis is out of reach or refuses them, and they cannot go by the database.

      - alert: ClusterLimiterGoesByDatabase
        expr: |
          count by (name) (cluster_limiter_by_database == 1)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.name }}: the pools of {{ $value }} of its instances go by the database"
          description: They work on within the limit, but Redis is away or disagrees with the database.

      - alert: ClusterLimiterUnwitnessed
        expr: |
          count by (name) (cluster_limiter_pooled == 1 and cluster_limiter_witnessed == 0)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.name }}: a Redis outage would stop its pools"
          description: The limiter has a user that the database cannot count. The pools' log says why.

      # A pool with a witness keeps its connections through a lost lease.
      - alert: ClusterLimiterLeaseLost
        expr: |
          sum by (name, job) (
            increase(cluster_limiter_revocations_total{reason="lease_lost"}[5m])
              unless ignoring (reason) cluster_limiter_witnessed == 1
          ) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.name }}: {{ $labels.job }} had permits revoked"
          description: An instance was cut off from Redis, or paused, for about a lease.

      # The instances are scraped at different moments, so their sum can pass the limit briefly.
      - alert: ClusterLimiterOverLimit
        expr: |
          sum by (name) (cluster_limiter_in_use) > max by (name) (cluster_limiter_limit)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.name }}: {{ $value }} units are in use, more than the limit"
          description: Holders have outlasted a lowered limit or a lost lease.

      - alert: ClusterLimiterRefusing
        expr: |
          sum by (name, job) (rate(cluster_limiter_refusals_total[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.name }}: callers in {{ $labels.job }} keep being turned away"
          description: Demand is above the limit, or the work has become slower.

      # A pool may wait long for one more unit while its borrowers are served well.
      - alert: ClusterLimiterSlowWaits
        expr: |
          histogram_quantile(0.9, sum by (name, job, le) (
            rate(cluster_limiter_wait_duration_seconds_bucket[5m])
              unless ignoring (le) cluster_limiter_pooled == 1
          )) > 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.name }}: over a tenth of the waits in {{ $labels.job }} last more than a second"
          description: Demand is above the limit, or the work has become slower.

      # Borrowers wait in the pool, so these two read HikariCP's meters, on instances with a budget.
      - alert: ClusterLimiterSlowBorrows
        expr: |
          sum by (job, pool) (
            rate(hikaricp_connections_acquire_seconds_sum[5m])
              and on (job, instance) cluster_limiter_pooled == 1
          ) / sum by (job, pool) (rate(hikaricp_connections_acquire_seconds_count[5m])) > 0.5
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: borrowers wait {{ $value | humanizeDuration }} on average for {{ $labels.pool }}"
          description: The budget or the pool is too small, or queries have become slower.

      - alert: ClusterLimiterBorrowsTimeOut
        expr: |
          sum by (job, pool) (
            increase(hikaricp_connections_timeout_total[5m])
              and on (job, instance) cluster_limiter_pooled == 1
          ) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }}: borrowers got no connection from {{ $labels.pool }} in time"
          description: Their exception says whether the budget was full, and who held it.
