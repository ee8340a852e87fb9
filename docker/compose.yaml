# deploy/make-secrets > docker/.env
# docker compose -f docker/compose.yaml up --build --detach
name: driftgraph

x-driftgraph: &driftgraph
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Longer than either takes to drain.
  stop_grace_period: 40s
  depends_on:
    redis:
      condition: service_healthy

# For the API and the workers alike.
x-settings: &settings
  DRIFTGRAPH_REDIS_URL: redis://:${REDIS_PASSWORD:?run deploy/make-secrets}@redis:6379
  # 256 and 512 MiB.
  DRIFTGRAPH_MAX_QUEUED_BYTES: "268435456"
  DRIFTGRAPH_MAX_KEPT_BYTES: "536870912"
  DRIFTGRAPH_ALERTMANAGER_URL: http://alertmanager:9093
  DRIFTGRAPH_PUBLIC_URL: ${PUBLIC_URL:-http://127.0.0.1:8000}
  DRIFTGRAPH_WEBHOOK_URL: "${WEBHOOK_URL:-}"
  DRIFTGRAPH_WEBHOOK_SECRET: "${WEBHOOK_SECRET:-}"

services:
  api:
    <<: *driftgraph
    command: [serve, --job-workers, "0"]
    environment:
      <<: *settings
      DRIFTGRAPH_API_KEYS: ${API_KEYS:?run deploy/make-secrets}
      DRIFTGRAPH_READ_KEYS: ${METRICS_KEY:?run deploy/make-secrets},${READ_KEYS:-}
      DRIFTGRAPH_PROCESSES: ${API_PROCESSES:-2}
    ports: ["${BIND:-127.0.0.1}:8000:8000"]

  worker:
    <<: *driftgraph
    command: [worker, --drain-s, "30", --pulse-file, /tmp/pulse]
    environment:
      <<: *settings
    healthcheck:
      test: [CMD, sh, -c, "find /tmp/pulse -mmin -1 | grep -q ."]
      interval: 10s
      start_period: 300s
    deploy:
      replicas: 2

  redis:
    image: redis:7.4-alpine
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --save
      - ""
      - --maxmemory
      - ${REDIS_MEMORY:-2gb}
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?run deploy/make-secrets}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run deploy/make-secrets}
    healthcheck:
      # redis-cli exits with 0 even while the data is still loading.
      test: [CMD, sh, -c, "redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 300s
    restart: unless-stopped
    volumes: ["redis:/data"]

  prometheus:
    image: prom/prometheus:v3.5.0
    # Always on loopback: it has no password, and it shows the ids of streams.
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped
    secrets: [metrics_key]
    volumes:
      - ../deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  # The loop: node-exporter → prometheus → follow → api → alertmanager.
  node-exporter:
    image: prom/node-exporter:v1.9.1
    restart: unless-stopped

  follow:
    <<: *driftgraph
    command:
      - follow
      - prometheus
      - http://prometheus:9090
      - --stream=host
      - --step=5s
      - --query=cpu=sum by (mode) (irate(node_cpu_seconds_total{mode=~"user|system|iowait"}[1m]))
      - --query=cpu_queue=sum(node_procs_running)
      - --query=context_switches=sum(irate(node_context_switches_total[1m]))
      - --query=forks=sum(irate(node_forks_total[1m]))
      - --query=page_faults=sum(irate(node_vmstat_pgfault[1m]))
      - --query=memory_free=sum(node_memory_MemAvailable_bytes)
      - --query=disk_writes=sum(irate(node_disk_writes_completed_total[1m]))
      - --query=disk_busy=sum(irate(node_disk_io_time_seconds_total[1m]))
    environment:
      DRIFTGRAPH_URL: http://api:8000
      DRIFTGRAPH_API_KEYS: ${API_KEYS:?run deploy/make-secrets}
    depends_on:
      api:
        condition: service_healthy
      prometheus:
        condition: service_started
    healthcheck:
      disable: true

  alertmanager:
    image: prom/alertmanager:v0.28.1
    # Always on loopback: it has no password.
    ports: ["127.0.0.1:9093:9093"]
    restart: unless-stopped
    volumes:
      - ../deploy/alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager

  grafana:
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run deploy/make-secrets}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/driftgraph.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["${BIND:-127.0.0.1}:3000:3000"]
    restart: unless-stopped
    volumes:
      - ../deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ../deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

secrets:
  metrics_key:
    environment: METRICS_KEY

volumes:
  redis:
  prometheus:
  alertmanager:
  grafana:
