"""Redis, which keeps the checkpoints: connections, the scripts that write them, and exports."""
