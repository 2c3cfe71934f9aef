"""The registry of the sketch kinds that a topology file can name. docs/contributing.md shows how to add one."""

from importlib import import_module

from sketchstream_topologies.kinds.kind import Kind

# Each of these lists its own in `KINDS`. Messages and schemas name kinds and asks in this order.
_MODULES = (
    "counting",
    "distinct",
    "overlap",
    "rankings",
    "latest",
    "frequency",
    "moments",
    "numbers",
    "dyadic",
    "histograms",
    "windows",
    "samples",
    "row_samples",
    "wavelet",
    "missing",
)


def _by_name() -> dict[str, Kind]:
    kinds: dict[str, Kind] = {}
    for module in _MODULES:
        for kind in import_module(f"{__name__}.{module}").KINDS:
            if kinds.setdefault(kind.sketch.kind, kind) is not kind:
                raise TypeError(f"the kind {kind.sketch.kind} exists already; give its class in {module}.py another")
    return kinds


KINDS = _by_name()
