route:
  receiver: team
  group_by: [alertname, stream, incident]
  routes:
    # This rule is for a service that sends no alerts itself. Here it would tell of each twice.
    - matchers: [alertname = DriftgraphGraphChanged]
      receiver: nobody

receivers:
  # Alerts show on Alertmanager's page. Add your email_configs, slack_configs or the like here.
  - name: team
  - name: nobody
