"""What the agent and the worker both need as long-running processes: signals, probes, logs and memory."""
