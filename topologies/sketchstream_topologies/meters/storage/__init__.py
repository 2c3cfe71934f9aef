"""Keeps the readings that can still change, and turns registers into energy."""
