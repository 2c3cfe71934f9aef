"""Storage and asks for meter streams, which `stream_types.meters` puts together.

Readings can be repeated, corrected and late, and so are kept as they are for some weeks.

While readings are kept, no rule for registers looks at the order of arrival. A step above `max_kw`, or longer than
`keep`, is unknown. Energy that has expired into the sketches cannot be taken back, so the spans that it covers are
remembered for each meter, with the register's level at their edges. An older reading inside such a span adds nothing,
and one beside it counts from that edge. A register has no steps before the older spans that are forgotten past 2 x
`max_meters`, or that format 1 had expired. Registers are kept up to 400 days further ahead than `keep`, shared among
each partition's shards of 1,024 meters.

Readings are kept in pages of a day and 1,024 meters. A correction takes energy back, which Misra-Gries and DDSketch
cannot do, so a reading goes into sketches only when it expires.

In the hour that comes twice, for readings at 01:00, 01:30, 01:00 and 01:30 local time:

- 2, 3, 4, 5 are exactly 14 kWh, also if some or all are sent again.
- 2, 3, 2, 5 are 10 kWh, but not exactly: the second 2 may be a resend.
- 2, 3, 4, 5 and then 7 for 01:00 are 17 kWh, but not exactly: 7 corrects the second pass, and may mean the first.
- A time's only value is not exact if its record was written after the second pass of that time.
"""
