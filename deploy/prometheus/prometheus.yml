global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: driftgraph
    authorization:
      credentials_file: /run/secrets/metrics_key
    # One target for each replica. In Kubernetes the name is api-pods.driftgraph.svc.cluster.local.
    dns_sd_configs:
      - names: [api]
        type: A
        port: 8000
