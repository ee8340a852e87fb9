global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: driftgraph
    authorization:
      credentials_file: /run/secrets/metrics_key
    # One target for each replica. In Kubernetes the name is api-pods.driftgraph.svc.cluster.local.
    dns_sd_configs:
      - names: [api]
        type: A
        port: 8000
  # The machine that the Compose file's `follow` watches.
  - job_name: node
    scrape_interval: 5s
    static_configs:
      - targets: ["node-exporter:9100"]
