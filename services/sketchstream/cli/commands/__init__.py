"""The subcommands of `sketchstream`, one module each."""
