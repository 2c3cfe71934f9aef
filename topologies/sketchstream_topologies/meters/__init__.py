"""Storage and asks for meter streams, which `stream_types.meters` puts together.

Readings can be repeated, corrected and late, and so are kept as they are for some weeks.
"""
