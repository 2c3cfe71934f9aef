"""Lists, replays and dismisses rejected records, for `sketchstream dead-letters`."""
