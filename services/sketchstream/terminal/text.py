"""Users' text and numbers, made fit for a terminal."""

import unicodedata

from rich.console import Console
from rich.text import Text

# Control characters can move the cursor or recolour the screen, and these reorder what follows them.
_DIRECTION = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\u2028\u2029")


def console(*, stderr: bool = False) -> Console:
    """A rich console for stdout or stderr. Output that goes to a file or a pipe is not squeezed into 80 columns."""
    terminal = Console(stderr=stderr, highlight=False)
    return terminal if terminal.is_terminal else Console(stderr=stderr, highlight=False, width=400)


def printable(text: object) -> str:
    """The text, with whatever a terminal would act on written as an escape."""
    return "".join(
        letter.encode("unicode_escape").decode()
        if letter in _DIRECTION or unicodedata.category(letter) in ("Cc", "Cs")
        else letter
        for letter in str(text)
    )


def literal(text: object, style: str = "") -> Text:
    """The text as a printable `Text` for rich, which would read brackets in a plain string as markup."""
    return Text(printable(text), style=style)


def number(value: float | None) -> str:
    if value is None:
        return "-"
    if isinstance(value, int):
        return f"{value:,}"
    if value and not 0.1 <= abs(value) < 1e15:
        return f"{value:.4g}"
    return f"{value:,.3f}".rstrip("0").rstrip(".")


def size(count: float) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{count / scale:,.{2 if count < 10 * scale else 0}f} {unit}"
    return f"{count:.0f} B"
