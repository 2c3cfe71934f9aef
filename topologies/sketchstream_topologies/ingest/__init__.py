"""The write path: from a partition's records to rows, and from rows to its next checkpoint."""
