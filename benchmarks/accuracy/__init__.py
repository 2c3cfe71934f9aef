"""Error against memory, and how often intervals hold the truth. Run `python -m benchmarks.accuracy`.

The error is the root mean square. It is relative to the truth for distinct counts, moments, event counts and
percentiles; to all events for frequencies, top keys and ranges; to the product of the totals for joins; to the union
for intersections; and to all keys for singletons. For shares, such as Jaccard and selectivity, it is absolute.

Bytes are serialised bytes: `to_bytes()`, with its parameters and checksum, and the most compact form that Apache
DataSketches offers. Its bounds are taken at two standard deviations (95.4%), and KLL's at 99%. Its KLL and VarOpt take
no seed, so their figures vary a little between runs.

The Morris counters take 64 weighted events, and their bounds allow for events that come one at a time.

One count lies outside these runs: at exactly one key past its exact limit, a distinct counter knows that the truth
cannot be lower, and its bounds can hold more than 99% of the time.
"""
