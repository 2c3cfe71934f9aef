"""Finds the changes to a topology that take most off its memory bound, for `check`."""

from collections.abc import Iterator
from typing import NamedTuple

from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import TopologyError
from sketchstream_topologies.loading.budget import budget_of, most_panes, pane_bytes
from sketchstream_topologies.loading.files import with_settings
from sketchstream_topologies.times.lengths import DAY, HOUR, format_length

_MOST_CUTS = 5
# A cut that saves less of the bound than this is not worth its price.
_LEAST_SHARE = 0.05


class Cut(NamedTuple):
    """A value for `--set`, what it gives up, and a partition's bound with it and the cuts before."""

    setting: str
    price: str
    bytes: int = 0


def cuts_of(topology: Topology, partitions: int) -> list[Cut]:
    """The cuts, each of which saves the most after those before it. Every figure is that of the changed topology."""

    def bound(settings: list[str]) -> int:
        try:
            return sum(line.bytes for line in budget_of(with_settings(topology, settings), partitions))
        except TopologyError:
            return left

    left = sum(line.bytes for line in budget_of(topology, partitions))
    made: list[Cut] = []
    candidates = list(_candidates(topology))
    while candidates and len(made) < _MOST_CUTS:
        before = [cut.setting for cut in made]
        after, place = min((bound([*before, cut.setting]), place) for place, cut in enumerate(candidates))
        if after > left * (1 - _LEAST_SHARE):
            break
        made.append(candidates.pop(place)._replace(bytes=after))
        left = after
    return made


def _candidates(topology: Topology) -> Iterator[Cut]:
    tiers, declared = topology.totals.tiers, topology.document.get("sketches", {})
    if rules := topology.meters:
        yield Cut(f"meters.max_meters={max(rules.max_meters // 20, 1)}", "fewer meters on a partition are checked")
        yield Cut(f"meters.keep={format_length(max(rules.tier.keep // 4, DAY))}", "readings are exact for less long")
    elif len(tiers) > 1:
        fine, next_pane = format_length(tiers[0].grid.length), format_length(tiers[1].grid.length)
        configs = [each for each in topology.totals.sketches.values() if each.name in declared]
        largest = sorted(configs, key=lambda config: -config.empty.like.max_bytes)[:3]
        for config in largest:
            yield Cut(f"sketches.{config.name}.tier={next_pane}", f"{config.name} has no panes of {fine}")
    if not rules:
        own = topology.document.get("tiers")
        for number, tier in enumerate(tiers):
            keep = format_length(max(tier.keep // 4 // HOUR * HOUR, tier.grid.length))
            price = f"panes of {format_length(tier.grid.length)} are kept for {keep}"
            # With no [[tiers]] to change, all are written out.
            keeps = [keep if each is tier else format_length(each.keep) for each in tiers]
            listed = (
                f'{{pane="{format_length(t.grid.length)}",keep="{k}"}}' for t, k in zip(tiers, keeps, strict=True)
            )
            if own or not number:
                yield Cut(f"tiers.{number + 1}.keep={keep}" if own else f"tiers=[{','.join(listed)}]", price)
    yield Cut(f"pane_bytes={pane_bytes(topology.totals) // 4000 * 1000}", "lists of top keys are shorter")
    if grouped := [rollup for rollup in topology.rollups if rollup.group]:
        smaller = max(map(pane_bytes, grouped)) // 4000 * 1000
        yield Cut(f"groups.pane_bytes={smaller}", "fewer groups fit in a pane, and the rest count as (other)")
        names = list(dict.fromkeys(rollup.group for rollup in grouped))
        if names[1:]:
            yield Cut(f"groups.by={names[0]}", f"only a sample answers by {', '.join(map(str, names[1:]))}")
    for rollup, config in sorted(topology.samples, key=lambda pair: -most_panes(pair[0]) * pane_bytes(pair[0]))[:3]:
        limit = config.empty.like.parameters["byte_limit"] // 4
        yield Cut(f"sketches.{config.name}.byte_limit={limit}", f"{config.name} has bounds up to twice as wide")
        if "keep" not in declared[config.name] and len(rollup.tiers) > 2:
            panes = [format_length(tier.grid.length) for tier in rollup.tiers[:-1]]
            keeps = [
                format_length(max(tier.keep // 10 // tier.grid.length, 1) * tier.grid.length) for tier in rollup.tiers
            ]
            table = ",".join(f'{pane}="{keep}"' for pane, keep in zip(panes, keeps, strict=False))
            yield Cut(f"sketches.{config.name}.keep={{{table}}}", f"{config.name} keeps its rows a tenth as long")
