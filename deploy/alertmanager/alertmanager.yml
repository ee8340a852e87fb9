route:
  receiver: team
  group_by: [alertname, stream]

receivers:
  # Alerts show on Alertmanager's page. Add your email_configs, slack_configs or the like here.
  - name: team
