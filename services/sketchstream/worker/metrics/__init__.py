"""What a worker reports on /metrics."""
