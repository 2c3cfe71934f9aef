# Kafka, Redis, an agent, two workers, Grafana and made-up traffic. After `docker compose up --build`, open
# http://127.0.0.1:8080/ for the dashboard, and http://127.0.0.1:3000/ for Grafana.
name: sketchstream

x-sketchstream: &sketchstream
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-settings: &settings
  SKETCHSTREAM_KAFKA: kafka:19092
  SKETCHSTREAM_REDIS: redis://redis:6379/0
  SKETCHSTREAM_MONITOR: 0.0.0.0:9464
  SKETCHSTREAM_WAIT_FOR_SERVERS: "true"

x-long-running: &long-running
  <<: *sketchstream
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    kafka: {condition: service_healthy}
    redis: {condition: service_healthy}
  healthcheck:
    # Not urllib, which would go through a proxy that Docker has put in the environment.
    test:
      - CMD
      - python
      - -c
      - |
        from http.client import HTTPConnection
        monitor = HTTPConnection("127.0.0.1:9464")
        monitor.request("GET", "/readyz")
        reply = monitor.getresponse()
        print(reply.read().decode())
        raise SystemExit(reply.status != 200)
    interval: 5s
    timeout: 5s
    start_period: 60s

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      CLUSTER_ID: c2tldGNoc3RyZWFtLWRldg
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:19093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      # CONTAINERS is for the other services, and HOST for programs on this machine.
      KAFKA_LISTENERS: CONTAINERS://0.0.0.0:19092,HOST://0.0.0.0:9092,CONTROLLER://127.0.0.1:19093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: 1
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      # The traffic never ends, and a laptop's disk does.
      KAFKA_LOG_RETENTION_BYTES: 268435456
      KAFKA_LOG_SEGMENT_BYTES: 67108864
      KAFKA_HEAP_OPTS: -Xms256m -Xmx512m
    healthcheck:
      # Kafka's own tools would start a JVM for each check.
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/19092"]
      interval: 3s
      start_period: 90s

  redis:
    image: redis:8-alpine
    restart: unless-stopped
    # Its port is not published, so only the other services reach it.
    command: [redis-server, --bind, 0.0.0.0, --port, "6379", --protected-mode, "no", --dir, /data,
              --appendonly, "yes", --save, "", --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, -e, -p, "6379", ping]
      interval: 3s
      start_period: 30s

  agent:
    <<: *long-running
    command: [agent]
    environment: *settings

  worker:
    <<: *long-running
    command: [worker]
    ports: ["127.0.0.1:8080:8080"]
    environment:
      <<: *settings
      SKETCHSTREAM_HTTP: 0.0.0.0:8080
      # It needs no token, since its port is published on loopback only.
      SKETCHSTREAM_HTTP_OPEN: "true"

  # The MySQL port needs a token, which on the worker above would lock the dashboard too.
  sql-worker:
    <<: *long-running
    command: [worker]
    # Not 3306, which a MySQL on this machine would have.
    ports: ["127.0.0.1:3307:3306"]
    environment:
      <<: *settings
      SKETCHSTREAM_MYSQL: 0.0.0.0:3306
      SKETCHSTREAM_HTTP_TOKEN: &token ${SKETCHSTREAM_TOKEN:-sketchstream-compose}

  grafana:
    image: grafana/grafana:12.3.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ./helm/files/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./helm/files/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./helm/files/grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      SKETCHSTREAM_TOKEN: *token
      # Looking needs no login, since its port is published on loopback only.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/clickstream.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    depends_on:
      sql-worker: {condition: service_healthy}

  traffic:
    <<: *sketchstream
    command: [demo, --traffic-only]
    environment:
      SKETCHSTREAM_KAFKA: kafka:19092
    depends_on:
      agent: {condition: service_healthy}

volumes:
  grafana:
  kafka:
  redis:
