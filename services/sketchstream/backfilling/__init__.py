"""The work of `sketchstream backfill`: from files or the topic to a state that is ready to be stored."""
