"""Infers a topology from a sample of events, for `init`, and previews one for `check`."""
