"""The functions that the expressions of `sources` apply to the raw values of one record."""

import ipaddress
import math
import re
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from sketchstream_topologies.decoding.access_log import client_in, parse_line
from sketchstream_topologies.decoding.json_records import json_object
from sketchstream_topologies.decoding.records import at_path
from sketchstream_topologies.decoding.values import as_number, as_text
from sketchstream_topologies.errors import quoted

# nginx writes a value for each upstream that it tried.
_BETWEEN_TRIES = re.compile(", | : ")


def _path(url: str) -> str:
    parts = urlsplit(url)
    return parts.path or ("/" if parts.netloc else "")


def _host(url: str) -> str:
    return urlsplit(url if "//" in url or url.startswith("/") else f"//{url}").hostname or ""


def _prefix(text: str) -> str:
    address = ipaddress.ip_address(client_in(text))
    address = getattr(address, "ipv4_mapped", None) or address
    return str(ipaddress.ip_network((address, 24 if address.version == 4 else 48), strict=False))


def _on_text(transform: Callable[[str], str]) -> Callable[[Any], Any]:
    def apply(value: Any) -> Any:
        text = as_text(value)
        try:
            return transform(text.strip()) if text else value
        except ValueError:
            # Neither a key nor a number, so that it is counted as an invalid value.
            return [value]

    return apply


TRANSFORMS: dict[str, Callable[[Any], Any]] = {
    "lower": _on_text(str.lower),
    "upper": _on_text(str.upper),
    "trim": _on_text(str.strip),
    "path": _on_text(_path),
    "host": _on_text(_host),
    "client": _on_text(client_in),
    "prefix": _on_text(_prefix),
    "length": lambda value: len(value) if isinstance(value, list | dict) else value,
}


def extractor(pattern: str) -> Callable[[Any], Any]:
    """The transform that gives the first group of a pattern's first match, or with no group the match.

    RE2 takes time in proportion to the text, so no record can stall an agent. Raises ValueError.
    """
    import re2

    options = re2.Options()
    options.log_errors = False
    try:
        compiled = re2.compile(pattern.encode(), options)
    except re2.error as error:
        problem = error.args[0].decode(errors="replace")
        raise ValueError(
            f"cannot use the pattern {quoted(pattern)}: {problem}. The syntax is RE2's, which has no look-arounds "
            "and no references to groups"
        ) from None

    def part(text: str) -> str:
        found = compiled.search(text.encode(errors="backslashreplace"))
        groups = (found.groups() or [found[0]]) if found else []
        return next((group for group in groups if group is not None), b"").decode()

    return _on_text(part)


def first_present(*values: Any) -> Any:
    """The first value that is not None, empty or -, which web servers write for nothing."""
    for value in values:
        if (value.strip() if isinstance(value, str) else value) not in (None, "", "-"):
            return value
    return None


def multiplied(factor: float, value: Any) -> float | None:
    """The product, rounded to the digits that a double is sure of, so that 1.005 seconds are 1005 ms.

    A list of numbers in a text, such as the times of a proxy's tries, is added up first.
    """
    product = as_number(value)
    if math.isinf(product) and isinstance(value, str):
        parts = [part for part in map(as_number, _BETWEEN_TRIES.split(value)) if not math.isnan(part)]
        product = sum(parts) if parts else math.nan
    return None if math.isnan(product) else float(f"{product * factor:.15g}")


def in_log_line(place: int, value: Any) -> Any:
    cells = parse_line(value, place + 1) if isinstance(value, str) else None
    return cells[place] if cells else None


def in_json(steps: list[str], value: Any) -> Any:
    found = json_object(value.encode(errors="surrogatepass")) if isinstance(value, str) else value
    return at_path(found, steps)


def sum_of(*values: Any) -> float | None:
    """The sum, or None unless every part is there: a sum of some registers would look like a fall of the total."""
    total = sum(map(as_number, values))
    return None if math.isnan(total) else total
