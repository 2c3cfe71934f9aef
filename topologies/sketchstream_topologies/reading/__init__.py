"""The read and merge steps of an answer: from the checkpoints of every partition to one summary of a range.

Work is done once, with two exceptions. A sketch that depends on the order of merging is made again from a tail that has
changed. And a fleet's single readings do not fit in memory, so `anomalies` and one meter's `load` are handed theirs
while they render.
"""
