# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one replica goes, and then the other
    interval: 1m
    input_series:
      - {series: 'up{job="driftgraph",instance="a"}', values: 1x2 0x20}
      - {series: 'up{job="driftgraph",instance="b"}', values: 1x10 0x10}
    alert_rule_test:
      - {eval_time: 5m, alertname: DriftgraphReplicaDown}
      - {eval_time: 9m, alertname: DriftgraphDown}
      - eval_time: 9m
        alertname: DriftgraphReplicaDown
        exp_alerts:
          - exp_labels: {severity: warning, job: driftgraph, instance: a}
            exp_annotations: {summary: Replica a does not answer.}
      - &down
        eval_time: 13m
        alertname: DriftgraphDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No API replica answers, or the metrics key is wrong."}

  - name: discovery finds no replica at all
    alert_rule_test: [*down]

  - name: Redis restarts quickly, and later stays away
    interval: 1m
    input_series:
      - {series: 'driftgraph_store_up{instance="a"}', values: 1 0 1 1 0x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: DriftgraphStoreDown}
      - eval_time: 6m
        alertname: DriftgraphStoreDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "Replica a cannot reach Redis, and answers 503."}

  - name: Redis has no memory limit, and then a tight one
    interval: 1m
    input_series:
      - {series: driftgraph_store_memory_bytes, values: 900x30}
      - {series: driftgraph_store_memory_limit_bytes, values: 0x9 2000x9 1000x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: DriftgraphStoreNearlyFull}
      - {eval_time: 19m, alertname: DriftgraphStoreNearlyFull}
      - eval_time: 26m
        alertname: DriftgraphStoreNearlyFull
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Redis is at 90% of maxmemory, where writes stop."}

  - name: the very first 500, and a later one
    interval: 1m
    input_series:
      - {series: 'driftgraph_requests_total{status="200"}', values: 0+60x40}
      - {series: 'driftgraph_requests_total{status="500"}', values: _x5 1x25 2x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: DriftgraphUnexpectedErrors}
      - &unexpected
        eval_time: 6m
        alertname: DriftgraphUnexpectedErrors
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: A request got a 500. The log has the cause.}
      - {eval_time: 20m, alertname: DriftgraphUnexpectedErrors}
      - {<<: *unexpected, eval_time: 33m}

  - name: bad requests are no overload, but refusals are
    interval: 1m
    input_series:
      - {series: 'driftgraph_requests_total{status="200"}', values: 0+60x30}
      - {series: 'driftgraph_requests_total{status="422"}', values: 0+30x30}
      - {series: 'driftgraph_requests_total{status="429"}', values: 0x14 0+10x15}
    alert_rule_test:
      - {eval_time: 14m, alertname: DriftgraphRefusingRequests}
      - eval_time: 28m
        alertname: DriftgraphRefusingRequests
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: 10% of requests get 429 or 503.}

  - name: posts become slow
    interval: 1m
    input_series:
      - series: driftgraph_request_duration_seconds_bucket{route="/v1/streams/{id}/samples",le="1.0"}
        values: 0+100x14 1500+90x20
      - series: driftgraph_request_duration_seconds_bucket{route="/v1/streams/{id}/samples",le="3.0"}
        values: 0+100x35
      - series: driftgraph_request_duration_seconds_bucket{route="/v1/streams/{id}/samples",le="+Inf"}
        values: 0+100x35
    alert_rule_test:
      - {eval_time: 14m, alertname: DriftgraphSlowIngest}
      - eval_time: 30m
        alertname: DriftgraphSlowIngest
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Over 1% of posts of samples take more than a second.}

  - name: no workers matter only once a job waits
    interval: 1m
    input_series:
      - {series: driftgraph_job_workers, values: 0x20}
      - {series: driftgraph_job_queue_depth, values: 0x9 1x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: DriftgraphNoWorkers}
      - eval_time: 16m
        alertname: DriftgraphNoWorkers
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Jobs are waiting, and no worker is alive."}

  - name: two replicas do not double the queue or the failures
    interval: 1m
    input_series:
      - {series: 'driftgraph_job_queue_depth{instance="a"}', values: 15x19 25x20}
      - {series: 'driftgraph_job_queue_depth{instance="b"}', values: 15x19 25x20}
      - series: driftgraph_jobs_total{instance="a",model="tgl",outcome="failed"}
        values: 0x9 2x19 8x10
      - series: driftgraph_jobs_total{instance="b",model="tgl",outcome="failed"}
        values: 0x9 2x19 8x10
    alert_rule_test:
      - {eval_time: 19m, alertname: DriftgraphJobBacklog}
      - {eval_time: 19m, alertname: DriftgraphJobsFailing}
      - eval_time: 36m
        alertname: DriftgraphJobBacklog
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: 25 jobs are waiting. Add workers.}
      - eval_time: 36m
        alertname: DriftgraphJobsFailing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: More than 3 jobs failed in 30 minutes. GET /v1/jobs gives the reasons.

  - name: one stream changes, and another lags
    interval: 1m
    input_series:
      - {series: 'driftgraph_stream_changes_total{instance="a",stream="pump"}', values: 0x9 1x20}
      - {series: 'driftgraph_stream_changes_total{instance="b",stream="pump"}', values: 0x9 1x20}
      - {series: 'driftgraph_stream_changes_total{instance="a",stream="fan"}', values: 4x30}
      - {series: 'driftgraph_stream_optimality_gap{stream="pump"}', values: 0.5x3 0.001x27}
      - {series: 'driftgraph_stream_optimality_gap{stream="fan"}', values: 0.5x30}
    alert_rule_test:
      - eval_time: 11m
        alertname: DriftgraphGraphChanged
        exp_alerts:
          - exp_labels: {severity: info, stream: pump}
            exp_annotations: {summary: Stream pump has raised an alert.}
      - {eval_time: 20m, alertname: DriftgraphGraphChanged}
      - {eval_time: 3m, alertname: DriftgraphTrackingLags}
      - eval_time: 20m
        alertname: DriftgraphTrackingLags
        exp_alerts:
          - exp_labels: {severity: info, stream: fan}
            exp_annotations:
              summary: Stream fan is far from its optimum. Raise its correct_steps.

  - name: one stream is never armed, and another is turned off
    interval: 1m
    input_series:
      - {series: 'driftgraph_stream_alerts_armed{stream="pump",reason="warming up"}', values: 0x400}
      - {series: 'driftgraph_stream_alerts_armed{stream="fan",reason="alerts are turned off"}', values: 0x400}
    alert_rule_test:
      - {eval_time: 1h, alertname: DriftgraphAlertsNotArmed}
      - eval_time: 390m
        alertname: DriftgraphAlertsNotArmed
        exp_alerts:
          - exp_labels: {severity: info, stream: pump, reason: warming up}
            exp_annotations: {summary: "Stream pump cannot raise alerts: warming up."}

  - name: a webhook fails for good, and Alertmanager once
    interval: 1m
    input_series:
      - {series: 'driftgraph_notifications_total{target="webhook",outcome="failed"}', values: 0+1x30}
      - {series: 'driftgraph_notifications_total{target="webhook",outcome="dropped"}', values: 0x20 1x10}
      - {series: 'driftgraph_notifications_oldest_seconds{target="webhook"}', values: 0+60x30}
      - {series: 'driftgraph_notifications_total{target="alertmanager",outcome="failed"}', values: 0x2 1x28}
      - {series: 'driftgraph_notifications_oldest_seconds{target="alertmanager"}', values: 0x2 30 0x27}
    alert_rule_test:
      - {eval_time: 4m, alertname: DriftgraphNotificationsWaiting}
      - {eval_time: 9m, alertname: DriftgraphNotificationsFailing}
      - {eval_time: 15m, alertname: DriftgraphNotificationsDropped}
      - eval_time: 15m
        alertname: DriftgraphNotificationsFailing
        exp_alerts:
          - exp_labels: {severity: warning, target: webhook}
            exp_annotations: {summary: Posts to webhook keep failing. The log has the cause.}
      - eval_time: 6m
        alertname: DriftgraphNotificationsWaiting
        exp_alerts:
          - exp_labels: {severity: critical, target: webhook}
            exp_annotations: {summary: An alert has waited 6m 0s for webhook.}
      - eval_time: 25m
        alertname: DriftgraphNotificationsDropped
        exp_alerts:
          - exp_labels: {severity: critical, target: webhook}
            exp_annotations: {summary: Alerts for webhook were given up.}
