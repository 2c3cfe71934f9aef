# Grafana's own MySQL data source, on a worker's MySQL port. The chart replaces `url` and `user`.
apiVersion: 1
datasources:
  - name: Sketchstream
    uid: sketchstream
    type: mysql
    access: proxy
    url: sql-worker:3306
    user: grafana
    jsonData:
      database: sketchstream
      # Grafana reads every time as UTC. Without this they come on the stream's clock.
      timezone: "+00:00"
    secureJsonData:
      # From Grafana's environment.
      password: $SKETCHSTREAM_TOKEN
