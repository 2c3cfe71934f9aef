"""SQL over the MySQL protocol, for Grafana and SQL clients."""
