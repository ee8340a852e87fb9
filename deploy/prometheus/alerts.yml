# Every replica reports the same store, stream and job figures, so those take max, never sum.
groups:
  - name: driftgraph-service
    rules:
      - alert: DriftgraphDown
        expr: absent(up{job="driftgraph"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No API replica answers, or the metrics key is wrong.

      - alert: DriftgraphReplicaDown
        expr: up{job="driftgraph"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Replica {{ $labels.instance }} does not answer.

      - alert: DriftgraphStoreDown
        expr: driftgraph_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Replica {{ $labels.instance }} cannot reach Redis, and answers 503.

      - alert: DriftgraphStoreNearlyFull
        expr: max(driftgraph_store_memory_bytes / (driftgraph_store_memory_limit_bytes > 0)) > 0.85
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Redis is at {{ $value | humanizePercentage }} of maxmemory, where writes stop.

      - alert: DriftgraphUnexpectedErrors
        # A status has no series before its first answer, and increase() misses that one.
        expr: >
          count(
            increase(driftgraph_requests_total{status="500"}[10m]) > 0
            or (driftgraph_requests_total{status="500"} unless driftgraph_requests_total offset 10m)
          )
        labels: {severity: warning}
        annotations:
          summary: A request got a 500. The log has the cause.

      - alert: DriftgraphRefusingRequests
        expr: >
          sum(rate(driftgraph_requests_total{status=~"429|503"}[5m]))
          / sum(rate(driftgraph_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests get 429 or 503."

      - alert: DriftgraphSlowIngest
        expr: >
          histogram_quantile(0.99, sum by (le) (
            rate(driftgraph_request_duration_seconds_bucket{route="/v1/streams/{id}/samples"}[5m])
          )) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of posts of samples take more than a second.

  - name: driftgraph-notifications
    rules:
      - alert: DriftgraphNotificationsFailing
        expr: sum by (target) (rate(driftgraph_notifications_total{outcome="failed"}[6m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Posts to {{ $labels.target }} keep failing. The log has the cause.

      - alert: DriftgraphNotificationsWaiting
        expr: max by (target) (driftgraph_notifications_oldest_seconds) > 300
        labels: {severity: critical}
        annotations:
          summary: An alert has waited {{ $value | humanizeDuration }} for {{ $labels.target }}.

      - alert: DriftgraphNotificationsDropped
        expr: sum by (target) (increase(driftgraph_notifications_total{outcome="dropped"}[30m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Alerts for {{ $labels.target }} were given up.

  - name: driftgraph-jobs
    rules:
      - alert: DriftgraphNoWorkers
        expr: max(driftgraph_job_queue_depth) > 0 and max(driftgraph_job_workers) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Jobs are waiting, and no worker is alive.

      - alert: DriftgraphJobBacklog
        expr: max(driftgraph_job_queue_depth) > 20
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} jobs are waiting. Add workers."

      - alert: DriftgraphJobsFailing
        expr: sum(max by (model) (increase(driftgraph_jobs_total{outcome="failed"}[30m]))) > 3
        labels: {severity: warning}
        annotations:
          summary: More than 3 jobs failed in 30 minutes. GET /v1/jobs gives the reasons.

  - name: driftgraph-streams
    rules:
      - alert: DriftgraphGraphChanged
        expr: max by (stream) (increase(driftgraph_stream_changes_total[5m])) > 0
        labels: {severity: info}
        annotations:
          summary: Stream {{ $labels.stream }} has raised an alert.

      - alert: DriftgraphTrackingLags
        expr: max by (stream) (driftgraph_stream_optimality_gap) > 0.1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: Stream {{ $labels.stream }} is far from its optimum. Raise its correct_steps.

      - alert: DriftgraphAlertsNotArmed
        expr: max by (stream, reason) (driftgraph_stream_alerts_armed{reason!="alerts are turned off"}) == 0
        for: 6h
        labels: {severity: info}
        annotations:
          summary: "Stream {{ $labels.stream }} cannot raise alerts: {{ $labels.reason }}."
