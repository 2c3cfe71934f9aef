"""Other systems at the race's job: for each minute the count, distinct visitors, top pages and latency quantiles.

Like our agent, a stream processor keeps each partition's sketches apart, so that it needs no shuffle and no click is
late because another partition was read first. It prints a line for each minute of a partition when the next begins.
"""
