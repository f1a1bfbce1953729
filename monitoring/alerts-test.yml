# promtool test rules monitoring/alerts-test.yml
# Each case has series that must fire beside ones that must not. A sample comes every minute.
rule_files: [alerts.yml]
tests:
  - name: An outage stops plain permits at once, and pools only warn
    interval: 1m
    input_series:
      - { series: 'cluster_limiter_reachable{name="api", job="web", instance="a"}', values: 1 0+0x10 }
      - { series: 'cluster_limiter_by_database{name="api", job="web", instance="a"}', values: 0+0x11 }
      - { series: 'cluster_limiter_reachable{name="db", job="web", instance="a"}', values: 1 0+0x10 }
      - { series: 'cluster_limiter_by_database{name="db", job="web", instance="a"}', values: 0 1+0x10 }
    alert_rule_test:
      - { alertname: ClusterLimiterCutOff, eval_time: 1m }
      - alertname: ClusterLimiterCutOff
        eval_time: 2m
        exp_alerts:
          - exp_labels: { name: api, job: web, severity: critical }
            exp_annotations:
              summary: "api: 1 of web's instances can get no units"
              description: Redis is out of reach or refuses them, and they cannot go by the database.
      - { alertname: ClusterLimiterGoesByDatabase, eval_time: 5m }
      - alertname: ClusterLimiterGoesByDatabase
        eval_time: 6m
        exp_alerts:
          - exp_labels: { name: db, severity: warning }
            exp_annotations:
              summary: "db: the pools of 1 of its instances go by the database"
              description: They work on within the limit, but Redis is away or disagrees with the database.

  - name: Only a limiter with pools needs a witness
    interval: 1m
    input_series:
      - { series: 'cluster_limiter_pooled{name="api"}', values: 0+0x20 }
      - { series: 'cluster_limiter_witnessed{name="api"}', values: 0+0x20 }
      - { series: 'cluster_limiter_pooled{name="db"}', values: 1+0x20 }
      - { series: 'cluster_limiter_witnessed{name="db"}', values: 1+0x20 }
      - { series: 'cluster_limiter_pooled{name="legacy"}', values: 1+0x20 }
      - { series: 'cluster_limiter_witnessed{name="legacy"}', values: 0+0x20 }
    alert_rule_test:
      - { alertname: ClusterLimiterUnwitnessed, eval_time: 14m }
      - alertname: ClusterLimiterUnwitnessed
        eval_time: 15m
        exp_alerts:
          - exp_labels: { name: legacy, severity: warning }
            exp_annotations:
              summary: "legacy: a Redis outage would stop its pools"
              description: The limiter has a user that the database cannot count. The pools' log says why.

  - name: A lost lease fires for a while, unless there is a witness, and a drain does not
    interval: 1m
    input_series:
      - { series: 'cluster_limiter_revocations_total{name="api", job="web", reason="lease_lost"}', values: 0 0 3+0x10 }
      - { series: 'cluster_limiter_revocations_total{name="api", job="web", reason="drained"}', values: 0+1x12 }
      - { series: 'cluster_limiter_witnessed{name="api", job="web"}', values: 0+0x12 }
      - { series: 'cluster_limiter_revocations_total{name="db", job="web", reason="lease_lost"}', values: 0 0 3+0x10 }
      - { series: 'cluster_limiter_witnessed{name="db", job="web"}', values: 1+0x12 }
    alert_rule_test:
      - { alertname: ClusterLimiterLeaseLost, eval_time: 1m }
      - alertname: ClusterLimiterLeaseLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: { name: api, job: web, severity: warning }
            exp_annotations:
              summary: "api: web had permits revoked"
              description: An instance was cut off from Redis, or paused, for about a lease.
      - { alertname: ClusterLimiterLeaseLost, eval_time: 8m }

  - name: Use at the limit is well, and use that stays above it is not
    interval: 1m
    input_series:
      - { series: 'cluster_limiter_limit{name="db", instance="a"}', values: 20+0x11 10+0x12 }
      - { series: 'cluster_limiter_limit{name="db", instance="b"}', values: 20+0x11 10+0x12 }
      - { series: 'cluster_limiter_in_use{name="db", instance="a"}', values: 10+0x24 }
      - { series: 'cluster_limiter_in_use{name="db", instance="b"}', values: 10+0x24 }
    alert_rule_test:
      - { alertname: ClusterLimiterOverLimit, eval_time: 21m }
      - alertname: ClusterLimiterOverLimit
        eval_time: 22m
        exp_alerts:
          - exp_labels: { name: db, severity: warning }
            exp_annotations:
              summary: "db: 20 units are in use, more than the limit"
              description: Holders have outlasted a lowered limit or a lost lease.

  - name: Refusals that go on fire, and one burst does not
    interval: 1m
    input_series:
      - { series: 'cluster_limiter_refusals_total{name="api", job="web"}', values: 0+5x12 }
      - { series: 'cluster_limiter_refusals_total{name="api", job="batch"}', values: 0 900+0x11 }
    alert_rule_test:
      - { alertname: ClusterLimiterRefusing, eval_time: 10m }
      - alertname: ClusterLimiterRefusing
        eval_time: 11m
        exp_alerts:
          - exp_labels: { name: api, job: web, severity: warning }
            exp_annotations:
              summary: "api: callers in web keep being turned away"
              description: Demand is above the limit, or the work has become slower.

  - name: Slow waits fire for callers, and not for pools
    interval: 1m
    input_series:
      - { series: 'cluster_limiter_wait_duration_seconds_bucket{name="api", job="web", le="1.0"}', values: 0+80x12 }
      - { series: 'cluster_limiter_wait_duration_seconds_bucket{name="api", job="web", le="2.5"}', values: 0+100x12 }
      - { series: 'cluster_limiter_wait_duration_seconds_bucket{name="api", job="web", le="+Inf"}', values: 0+100x12 }
      - { series: 'cluster_limiter_wait_duration_seconds_bucket{name="api", job="app", le="1.0"}', values: 0+95x12 }
      - { series: 'cluster_limiter_wait_duration_seconds_bucket{name="api", job="app", le="2.5"}', values: 0+100x12 }
      - { series: 'cluster_limiter_wait_duration_seconds_bucket{name="api", job="app", le="+Inf"}', values: 0+100x12 }
      - { series: 'cluster_limiter_wait_duration_seconds_bucket{name="db", job="web", le="1.0"}', values: 0+0x12 }
      - { series: 'cluster_limiter_wait_duration_seconds_bucket{name="db", job="web", le="2.5"}', values: 0+1x12 }
      - { series: 'cluster_limiter_wait_duration_seconds_bucket{name="db", job="web", le="+Inf"}', values: 0+1x12 }
      - { series: 'cluster_limiter_pooled{name="db", job="web"}', values: 1+0x12 }
    alert_rule_test:
      - { alertname: ClusterLimiterSlowWaits, eval_time: 10m }
      - alertname: ClusterLimiterSlowWaits
        eval_time: 11m
        exp_alerts:
          - exp_labels: { name: api, job: web, severity: warning }
            exp_annotations:
              summary: "api: over a tenth of the waits in web last more than a second"
              description: Demand is above the limit, or the work has become slower.

  - name: Borrowers count only on instances that have a budget
    interval: 1m
    input_series:
      - { series: 'cluster_limiter_pooled{name="db", job="web", instance="a"}', values: 1+0x12 }
      - { series: 'hikaricp_connections_acquire_seconds_sum{pool="orders", job="web", instance="a"}', values: 0+120x12 }
      - { series: 'hikaricp_connections_acquire_seconds_count{pool="orders", job="web", instance="a"}', values: 0+60x12 }
      - { series: 'hikaricp_connections_timeout_total{pool="orders", job="web", instance="a"}', values: 0 0 1+0x10 }
      - { series: 'cluster_limiter_pooled{name="api", job="app", instance="b"}', values: 0+0x12 }
      - { series: 'hikaricp_connections_acquire_seconds_sum{pool="own", job="app", instance="b"}', values: 0+120x12 }
      - { series: 'hikaricp_connections_acquire_seconds_count{pool="own", job="app", instance="b"}', values: 0+60x12 }
      - { series: 'hikaricp_connections_timeout_total{pool="own", job="app", instance="b"}', values: 0+1x12 }
    alert_rule_test:
      - { alertname: ClusterLimiterBorrowsTimeOut, eval_time: 1m }
      - alertname: ClusterLimiterBorrowsTimeOut
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: web, pool: orders, severity: critical }
            exp_annotations:
              summary: "web: borrowers got no connection from orders in time"
              description: Their exception says whether the budget was full, and who held it.
      - { alertname: ClusterLimiterBorrowsTimeOut, eval_time: 8m }
      - { alertname: ClusterLimiterSlowBorrows, eval_time: 10m }
      - alertname: ClusterLimiterSlowBorrows
        eval_time: 11m
        exp_alerts:
          - exp_labels: { job: web, pool: orders, severity: warning }
            exp_annotations:
              summary: "web: borrowers wait 2s on average for orders"
              description: The budget or the pool is too small, or queries have become slower.
