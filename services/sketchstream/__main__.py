"""Runs the `sketchstream` command for `python -m sketchstream`."""

from sketchstream.cli import main

main()
