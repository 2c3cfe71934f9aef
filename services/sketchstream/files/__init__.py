"""Reads users' files as a stream's events, for `scan`, `send`, `check` and `init`. `events.py` is the way in."""
