cluster-limiter:
  url: redis://redis.example:6379
  limiters:
    orders-db:
      limit: 200
      data-source: dataSource
    reports:
      limit: 4
      lease: 30s
      start-while-down: true
