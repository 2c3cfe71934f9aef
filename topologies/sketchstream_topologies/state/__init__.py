"""One Kafka partition's stored state: its blobs, and how rows become panes. `ingest` writes it, `reading` reads it."""
