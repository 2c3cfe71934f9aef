"""Flags that several subcommands share, as decorators."""
