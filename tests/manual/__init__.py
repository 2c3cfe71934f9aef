"""A package, so that its tests share one agent and worker, which stop when they are done."""
