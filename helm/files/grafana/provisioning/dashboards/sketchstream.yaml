# Has Grafana load the dashboards from where docker-compose.yml mounts them.
apiVersion: 1
providers:
  - name: Sketchstream
    type: file
    folder: Sketchstream
    options:
      path: /etc/grafana/dashboards
