# Redis and PostgreSQL for trying the library by hand: docker compose up --wait
# Both listen on loopback only and keep no data. The tests and the demo start their own servers.
services:
  redis:
    image: redis:7.0-alpine
    command: ["redis-server", "--save", ""]
    ports:
      - "127.0.0.1:6379:6379"
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 1s
      timeout: 3s
      retries: 30

  postgres:
    image: postgres:14-alpine
    # With this check a killed client's running query stops, and gives up its connection.
    command: ["postgres", "-c", "client_connection_check_interval=200"]
    environment:
      POSTGRES_PASSWORD: postgres
    ports:
      - "127.0.0.1:5432:5432"
    tmpfs:
      - /var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that the image runs during set-up has only a Unix socket.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "postgres"]
      interval: 1s
      timeout: 3s
      retries: 30
