"""The read and merge steps of an answer: from the checkpoints of every partition to one summary of a range."""
