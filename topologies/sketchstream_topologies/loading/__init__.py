"""Reads and checks topology files, and builds each into a `Topology`."""
