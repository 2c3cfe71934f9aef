"""The checked `Topology` that the rest of the package works from, and the grammar of the file that defines it."""
