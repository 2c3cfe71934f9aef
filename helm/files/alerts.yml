# Prometheus rules for agents and workers that are scraped as the job "sketchstream". The chart puts in its own job.
groups:
  - name: sketchstream
    rules:
      - alert: SketchstreamNoWorker
        expr: absent(sketchstream_stream_partitions{job="sketchstream"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker can see any stream, so no question is answered. Read the workers' /readyz and logs.
      - alert: SketchstreamNotReady
        expr: sketchstream_ready{job="sketchstream"} == 0 or up{job="sketchstream"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is down or not ready. Its /readyz says why."
      - alert: SketchstreamPartitionsUnread
        expr: >-
          min by (stream) (sketchstream_stream_partitions{job="sketchstream"}
          - sketchstream_stream_live_partitions{job="sketchstream"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} partitions of {{ $labels.stream }} are not being read. Read the agents' logs."
      - alert: SketchstreamPartitionsHalted
        expr: max by (stream, cause) (sketchstream_stream_halted_partitions{job="sketchstream"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $value }} partitions of {{ $labels.stream }} stand still, with the cause {{ $labels.cause }}.
            `sketchstream state` says what to do.
      - alert: SketchstreamCheckpointsStale
        expr: max by (stream) (sketchstream_checkpoint_age_seconds{job="sketchstream"}) > 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "A partition of {{ $labels.stream }} is not being checkpointed. Check that Redis is up and not full."
      - alert: SketchstreamFallingBehind
        # Over a minute's worth of records, so that one threshold fits a quiet stream and a busy one.
        expr: >-
          max by (stream) (sketchstream_stream_lag_records{job="sketchstream"})
          > 1000 + 60 * sum by (stream) (rate(sketchstream_records_total{job="sketchstream"}[5m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} is over a minute behind. Add agents, and partitions if each has only one."
      - alert: SketchstreamRejectingRecords
        expr: >-
          sum by (stream) (rate(sketchstream_rejected_records_total{job="sketchstream"}[5m]))
          / sum by (stream) (rate(sketchstream_records_total{job="sketchstream"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of {{ $labels.stream }} is rejected. The dead-letter topic has the records and the reasons."
      - alert: SketchstreamQueriesFailing
        expr: >-
          sum(rate(sketchstream_queries_total{job="sketchstream",outcome=~"unavailable|internal"}[5m]))
          / sum(rate(sketchstream_queries_total{job="sketchstream"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of requests fail through no fault of their own. Read the workers' logs.
      - alert: SketchstreamQueriesSlow
        expr: >-
          histogram_quantile(0.95, sum by (stream, le)
          (rate(sketchstream_query_duration_seconds_bucket{job="sketchstream",fresh="false"}[5m]))) > 2.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of answers about {{ $labels.stream }} take more than 2.5 s. Add workers or cache."
      - alert: SketchstreamThresholdCrossed
        expr: max by (stream, query, group, key) (sketchstream_result_firing{job="sketchstream"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "The standing query {{ $labels.query }} of {{ $labels.stream }} is beyond its threshold."
