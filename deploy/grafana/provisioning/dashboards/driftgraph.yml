apiVersion: 1
providers:
  - name: driftgraph
    type: file
    options:
      path: /etc/grafana/dashboards
