"""Reads a decimal as Avro and Confluent's Protobuf store it: a whole number in bytes, and a scale."""

from decimal import Decimal

_LONGEST = 64
_LARGEST_SCALE = 1000


def scaled_number(unscaled: bytes, scale: int) -> int | float | list[int]:
    """The number, or for an absurd one a list, which is neither a key nor a number."""
    if len(unscaled) > _LONGEST or abs(scale) > _LARGEST_SCALE:
        return [len(unscaled)]
    number = Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")
    return int(number) if number == number.to_integral_value() else float(number)
