"""Rewrites a SELECT so that it runs on samples and states its error, or says why it cannot.

Each subquery is one of a few grains. Rows that each come from one event, or one entity's events, stay a sample, and
carry the `_unit` that was drawn. A SELECT that aggregates across units becomes an `Estimation`. Whatever is on top of
that carries two more columns for each estimate: its bounds.
"""

import copy
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from typing import Any

from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.qualify import qualify

from sketchstream_topologies.sql.engine.aggregates import (
    AFTER_GROUPING,
    Estimation,
    NoBoundsError,
    call_of,
    is_aggregate,
    own_nodes,
    take_apart,
    with_formulas,
)
from sketchstream_topologies.sql.engine.checking import Checked
from sketchstream_topologies.sql.engine.conditions import conjuncts
from sketchstream_topologies.sql.engine.intervals import Edges, edges_of
from sketchstream_topologies.sql.limits import MAX_NODES
from sketchstream_topologies.sql.messages import SampleName

UNIT = "_unit"
_SIDES = "lower", "upper"
_CLAUSES = (*AFTER_GROUPING, "where", "group")
# Whoever asks for the entities with this many events is after the heavy ones, which an entity sample leaves out.
_MANY_EVENTS = 100


class Grain(Enum):
    """What the rows of a subquery are."""

    CONSTANT = auto()  # They read no stream.
    EVENTS = auto()  # Each comes from one event.
    ENTITIES = auto()  # Each comes from the events of one entity.
    LISTING = auto()  # They are some of those, and stand for nothing more, as after a LIMIT.
    ESTIMATES = auto()


_SAMPLED = Grain.EVENTS, Grain.ENTITIES


@dataclass
class Relation:
    """A rewritten subquery. After the columns `names`, it has its unit, or the bounds of those at `estimates`.

    `entities` are the columns that hold the entity. `groups_of` are the estimations whose every group it has a row for.
    """

    query: exp.Expr
    grain: Grain
    names: list[str]
    stream: str = ""
    entities: set[str] = field(default_factory=set)
    estimates: list[int] = field(default_factory=list)
    groups_of: list[Estimation] | None = None


def on_sample(query: exp.Expr, sample: SampleName) -> exp.Expr:
    """A copy that reads the entity sample, if that is the one named."""
    copy = query.copy()
    for table in copy.find_all(exp.Table) if sample[1] else ():
        if re.fullmatch(r"_stream\d+", table.name):
            table.set("this", exp.to_identifier(f"{table.name}_entities"))
    return copy


class Rewriter:
    """Rewrites one statement. `entities` has each stream's entity, and sketches answer the estimations in `given`."""

    def __init__(self, checked: Checked, entities: Mapping[str, str], given: Collection[int] = ()) -> None:
        self._checked, self._entities, self._given = checked, entities, given
        self.estimations: list[Estimation] = []
        self.listed: set[SampleName] = set()
        self.result = self._visit(self._qualified(), is_outermost=True)
        if self.result.grain in _SAMPLED:
            self.result = self._as_listing(self.result)

    def _qualified(self) -> exp.Expr:
        """With each WITH written out where it is used, each `*` as its columns, and each column with its table."""
        tree: exp.Expr = self._checked.tree.copy()
        withs = {each.alias: each for each in tree.find_all(exp.CTE)}
        for clause in list(tree.find_all(exp.With)):
            if clause.args.get("recursive"):
                raise NoBoundsError("WITH RECURSIVE has no bounds on a sample.")
            clause.pop()
        nodes = 0
        while uses := [table for table in tree.find_all(exp.Table) if table.name in withs]:
            for table in uses:
                alias, definition = table.args["alias"].copy(), withs[table.name]
                alias.set("columns", alias.columns or [each.copy() for each in definition.args["alias"].columns])
                table.replace(exp.Subquery(this=definition.this.copy(), alias=alias))
                if (nodes := nodes + sum(1 for _ in definition.walk())) > MAX_NODES:
                    raise NoBoundsError("the query is too large once each WITH is written out; use them less often.")
        schema: dict[str, Any] = {
            view: {name: kind for name, kind in table.types if name in self._checked.columns[view]}
            for view, table in self._checked.views.items()
        }
        try:
            tree = qualify(tree, dialect="duckdb", schema=schema, validate_qualify_columns=False)
        except SqlglotError as error:
            raise NoBoundsError(f"this cannot be followed on a sample: {str(error)[:200]}.") from None
        if tree.find(
            exp.Pivot, exp.TableSample, exp.Columns, exp.PositionalColumn, exp.Rollup, exp.Cube, exp.GroupingSets
        ):
            raise NoBoundsError("PIVOT, SAMPLE, COLUMNS, ROLLUP, CUBE and GROUPING SETS have no bounds on a sample.")
        return with_formulas(tree)

    def _reads_stream(self, node: exp.Expr) -> bool:
        return any(table.name in self._checked.views for table in node.find_all(exp.Table))

    def _visit(self, query: exp.Expr, *, is_outermost: bool = False) -> Relation:
        while isinstance(query, exp.Subquery) and not query.args.get("limit") and not query.args.get("order"):
            query = query.this
        if not self._reads_stream(query):
            return Relation(
                query, Grain.CONSTANT, query.named_selects if isinstance(query, exp.Query) else [], groups_of=[]
            )
        if isinstance(query, exp.SetOperation):
            return self._set_operation(query)
        if not isinstance(query, exp.Select) or query.is_star or query.args.get("laterals"):
            raise NoBoundsError(
                "this cannot be followed on a sample. Write it as plain SELECTs that name their columns."
            )
        sources = dict(self._sources(query))
        grains = {source.grain for source in sources.values()} - {Grain.CONSTANT}
        if grains and grains <= set(_SAMPLED):
            return self._on_sampled(query, sources, is_outermost=is_outermost)
        if len(grains) > 1:
            raise NoBoundsError("single rows cannot be joined with estimates. Aggregate both sides, and join those.")
        return self._on_results(query, sources)

    def _sources(self, select: exp.Select) -> Iterator[tuple[str, Relation]]:
        for clause in filter(None, [select.args.get("from_"), *(select.args.get("joins") or ())]):
            node = clause.this
            if isinstance(node, exp.Table) and node.name in self._checked.views and not node.alias_column_names:
                stream = self._checked.views[node.name].stream
                entities = {self._entities[stream].lower()} if stream in self._entities else set()
                yield node.alias, Relation(node, Grain.EVENTS, [], stream, entities)
            else:
                found = self._visit(node)
                if found.grain is not Grain.CONSTANT:
                    node.set("this", found.query)
                yield node.alias, found

    def _as_listing(self, relation: Relation) -> Relation:
        sample = relation.stream, self._entities[relation.stream] if relation.grain is Grain.ENTITIES else None
        self.listed.add(sample)
        return Relation(on_sample(relation.query, sample), Grain.LISTING, relation.names)

    def _on_sampled(self, select: exp.Select, sources: dict[str, Relation], *, is_outermost: bool) -> Relation:
        sampled = {alias: source for alias, source in sources.items() if source.grain in _SAMPLED}
        stream, names = next(iter(sampled.values())).stream, select.named_selects
        is_entity = partial(_is_entity, sampled)
        is_of_entities = self._joins_entities(select, sources) or any(
            each.grain is Grain.ENTITIES for each in sampled.values()
        )
        is_of_entities |= self._row_subqueries(select, stream, sampled)
        filtering = [join.this.alias for join in select.args.get("joins") or () if join.kind in ("SEMI", "ANTI")]
        units = [exp.column(UNIT, alias) for alias in sampled if alias not in filtering]
        unit = exp.Coalesce(this=units[0], expressions=units[1:]) if units[1:] else units[0]

        if (keys := _keys(select)) is not None and not (
            any(map(is_entity, keys)) and not _ranks_entities(select, is_of_entities, is_outermost)
        ):
            source = exp.Select(**{part: copy.deepcopy(select.args.get(part)) for part in ("from_", "joins", "where")})
            number, entity = len(self.estimations), self._entities.get(stream)
            estimation = Estimation(f"_estimates{number}", source, unit, stream, entity, is_of_entities, keys)
            self.estimations.append(estimation)
            outer = take_apart(
                select, estimation, partial(_is_entity, sampled, or_null=True), combines=number not in self._given
            )
            columns = [f"e{place}" for place in range(len(estimation.formulas))]
            result = Relation(
                outer, Grain.ESTIMATES, columns, estimates=list(range(len(columns))), groups_of=[estimation]
            )
            return self._on_results(outer, {estimation.name: result})

        if keys is not None:
            select.set("group", exp.Group(expressions=[*keys, unit.copy()]))
        for window in (node for node in own_nodes(select, _CLAUSES) if isinstance(node, exp.Window)):
            is_named = bool(window.args.get("alias"))
            if not is_named and not any(map(is_entity, window.args.get("partition_by") or ())):
                if not (isinstance(window.this, exp.RowNumber) and select.args.get("qualify")):
                    raise NoBoundsError(f"a window across sampled rows has no bounds. {self._per_entity(stream)}")
                keys = None
                select.meta["is_cut"] = True
            else:
                is_of_entities = True
        entities = {each.alias_or_name for each in select.expressions if is_entity(each.unalias())}
        distinct = select.args.get("distinct")
        on = distinct.args.get("on") if distinct else None
        is_per_entity = any(map(is_entity, on.expressions)) if on else bool(entities)
        is_of_entities |= keys is not None or bool(distinct and is_per_entity)
        relation = Relation(select, Grain.ENTITIES if is_of_entities else Grain.EVENTS, names, stream, entities)
        if (
            select.args.get("limit")
            or select.args.get("offset")
            or (distinct and not is_per_entity)
            or select.meta.get("is_cut")
        ):
            return self._as_listing(relation)
        select.append("expressions", exp.alias_(unit, UNIT))
        return relation

    def _per_entity(self, stream: str) -> str:
        if entity := self._entities.get(stream):
            return f"An inner query may do anything for each {entity} on its own, and an outer one count or average."
        line = 'journeys = { kind = "entity-sample", of = "FIELD" }'
        return f"For questions about each user or other entity, add `{line}` to [sketches]."

    def _joins_entities(self, select: exp.Select, sources: dict[str, Relation]) -> bool:
        """Whether several samples are joined. They may be, on their entity."""
        sampled = {alias: source for alias, source in sources.items() if source.grain in _SAMPLED}
        seen = [next(iter(sources))] if next(iter(sources)) in sampled else []
        for join in select.args.get("joins") or ():
            alias, keeps_left = join.this.alias, join.side in ("LEFT", "FULL") or join.kind in ("ANTI", "SEMI")
            if alias not in sampled:
                is_fine = not seen or (join.side not in ("RIGHT", "FULL") and join.method != "POSITIONAL")
            elif not seen:
                is_fine = not keeps_left and not join.method
            else:
                parts = conjuncts(join.args.get("on")) + ([] if join.side else conjuncts(select.args.get("where")))
                left, right = {each: sampled[each] for each in seen}, {alias: sampled[alias]}
                is_fine = sampled[alias].stream == sampled[seen[0]].stream and _links(parts, left, right)
            if not is_fine:
                stream = next(iter(sampled.values())).stream
                raise NoBoundsError(f"this join of sampled rows has no bounds. {self._per_entity(stream)}")
            seen += [alias] if alias in sampled else []
        return len(sampled) > 1

    def _row_subqueries(self, select: exp.Select, stream: str, sampled: dict[str, Relation]) -> bool:
        """Checks the subqueries that single rows depend on, and returns whether any is about their entity."""
        is_grouped = _keys(select) is not None
        nodes = [*own_nodes(select, ("where", "group") if is_grouped else _CLAUSES)]
        nodes += [
            inner
            for node in own_nodes(select, AFTER_GROUPING)
            if is_aggregate(node)
            for inner in node.walk(prune=lambda each: isinstance(each, exp.Query))
        ]
        nodes += [
            inner
            for join in select.args.get("joins") or ()
            if (on := join.args.get("on"))
            for inner in on.walk(prune=lambda each: isinstance(each, exp.Query))
        ]
        found = False
        for node in [node for node in nodes if isinstance(node, exp.Query) and self._reads_stream(node)]:
            inner = node.unnest()
            if isinstance(inner, exp.Select) and self._is_correlated(inner, stream, sampled):
                found = True
                continue
            relation = self._visit(inner)
            tested = node.parent.this if isinstance(node.parent, exp.In) else None
            is_of_entity = (
                tested
                and _is_entity(sampled, tested)
                and relation.stream == stream
                and relation.names[0] in relation.entities
            )
            is_of_groups = (
                tested
                and relation.grain is Grain.ESTIMATES
                and 0 not in relation.estimates
                and len(relation.names) == 1
            )
            if not (is_of_entity or is_of_groups):
                raise NoBoundsError(
                    "single rows cannot depend on this subquery of sampled rows. Ask for its value first, and write "
                    f"that in. {self._per_entity(stream)}"
                )
            node.set("this", _column_of(relation, relation.names[0]))
            found |= bool(is_of_entity)
        return found

    def _is_correlated(self, inner: exp.Select, stream: str, outer: dict[str, Relation]) -> bool:
        """Whether a subquery reads only the events of the outer row's entity. It may then do anything with them."""
        tables = [table for table in inner.find_all(exp.Table) if table.name in self._checked.views]
        if len(tables) != 1 or tables[0].parent_select is not inner or stream not in self._entities:
            return False
        own = {tables[0].alias: Relation(inner, Grain.EVENTS, [], stream, {self._entities[stream].lower()})}
        others = {alias: source for alias, source in outer.items() if alias not in own}
        return self._checked.views[tables[0].name].stream == stream and _links(
            conjuncts(inner.args.get("where")), others, own
        )

    def _on_results(self, select: exp.Select, sources: dict[str, Relation]) -> Relation:
        """For a SELECT on estimates, or on a listing."""
        bounds: dict[exp.Expr, Edges] = {
            exp.column(source.names[place], alias, quoted=True): _bounds_of(source.names[place], alias)
            for alias, source in sources.items()
            for place in source.estimates
        }
        inner = list(sources.values())
        for node in [
            node for node in own_nodes(select, _CLAUSES) if isinstance(node, exp.Query) and self._reads_stream(node)
        ]:
            inner.append(relation := self._visit(node.unnest()))
            if relation.grain is not Grain.ESTIMATES or not isinstance(node, exp.Subquery):
                raise NoBoundsError(
                    "this subquery of sampled rows has no bounds. Have it give a count or another aggregate."
                )
            node.set("this", _column_of(relation, relation.names[0]))
            if 0 in relation.estimates:
                low, high = (_column_of(relation, f"{relation.names[0]}__{side}").subquery() for side in _SIDES)
                bounds[node.copy()] = low, high
        aliases = {each.alias: each.unalias() for each in select.expressions}

        def known(node: exp.Expr) -> Edges | None:
            if isinstance(node, exp.Column) and not node.table and aliases.get(node.name, node) != node:
                return edges_of(aliases[node.name], known)
            if isinstance(node, exp.Column):
                return bounds.get(exp.column(node.name, node.table, quoted=True))
            return bounds.get(node) if isinstance(node, exp.Subquery) else None

        for call in reversed([node for node in own_nodes(select, _CLAUSES) if isinstance(node, exp.Anonymous)]):
            if (side := call.name.lower().removesuffix("_bound")) in _SIDES and (
                edges := edges_of(call.expressions[0], known)
            ):
                # A bound is no estimate itself, and the name that it is read by says so.
                call.replace(exp.paren(exp.Anonymous(this="_plain", expressions=[edges[_SIDES.index(side)].copy()])))

        is_listing = any(each.grain is Grain.LISTING for each in inner)
        groups_of = (
            None
            if any(each.groups_of is None for each in inner)
            else [one for each in inner for one in each.groups_of or ()]
        )
        if select.args.get("where") and any(map(known, own_nodes(select, ["where"]))):
            groups_of = None
        if (keys := _keys(select)) is not None:
            if any(edges_of(key, known) for key in keys):
                raise NoBoundsError("an estimate cannot be grouped by. Take it out of GROUP BY, and select its max().")
            if groups_of is None:
                stream = next(iter(self._checked.views.values())).stream
                raise NoBoundsError(f"{_OVER_GROUPS} {self._per_entity(stream)}")
            for estimation in groups_of:
                estimation.needs_all_groups = True
            select.set("group", exp.Group(expressions=keys) if keys else None)

        names, estimates, hidden = select.named_selects, [], []
        for place, each in enumerate(select.expressions):
            if edges := edges_of(each.unalias(), known):
                estimates.append(place)
                hidden += [
                    exp.alias_(edge, f"{names[place]}__{side}", quoted=True)
                    for edge, side in zip(edges, _SIDES, strict=True)
                ]
        select.set("expressions", [*select.expressions, *hidden])
        is_cut = any(select.args.get(clause) for clause in ("limit", "offset", "qualify", "having"))
        grain = Grain.LISTING if is_listing else Grain.ESTIMATES
        return Relation(
            select, grain, names, estimates=estimates, groups_of=None if is_cut or is_listing else groups_of
        )

    def _set_operation(self, query: exp.SetOperation) -> Relation:
        left, right = sides = self._visit(query.this), self._visit(query.expression)
        is_all = isinstance(query, exp.Union) and not query.args.get("distinct")
        grains, estimates = {side.grain for side in sides}, sorted({*left.estimates, *right.estimates})
        if not query.args.get("by_name") and grains <= set(_SAMPLED) and left.stream == right.stream:
            entities = {
                mine
                for mine, theirs in zip(left.names, right.names, strict=True)
                if mine in left.entities and theirs in right.entities
            }
            if is_all or entities:
                query.set("this", _grouped(left.query))
                query.set("expression", _grouped(right.query))
                grain = Grain.EVENTS if is_all and grains == {Grain.EVENTS} else Grain.ENTITIES
                relation = Relation(query, grain, left.names, left.stream, entities)
                return self._as_listing(relation) if query.args.get("limit") or query.args.get("offset") else relation
        if (
            query.args.get("by_name")
            or not grains <= {Grain.ESTIMATES, Grain.CONSTANT}
            or not isinstance(query, exp.Union)
        ):
            stream = next(iter(self._checked.views.values())).stream
            raise NoBoundsError(f"this {query.key.upper()} has no bounds on a sample. {self._per_entity(stream)}")
        for part, side in zip(("this", "expression"), sides, strict=True):
            own = [f"c{place}" for place in range(len(side.names))]
            hidden = [f"c{place}__{edge}" for place in side.estimates for edge in _SIDES]
            shown = [
                exp.alias_(exp.column(column), name, quoted=True) for column, name in zip(own, left.names, strict=True)
            ]
            shown += [
                exp.alias_(
                    exp.column(f"c{place}__{edge}" if place in side.estimates else f"c{place}"),
                    f"{left.names[place]}__{edge}",
                    quoted=True,
                )
                for place in estimates
                for edge in _SIDES
            ]
            alias = exp.TableAlias(this=exp.to_identifier("_side"), columns=list(map(exp.to_identifier, own + hidden)))
            query.set(part, exp.select(*shown).from_(exp.Subquery(this=side.query, alias=alias)))
        return Relation(query, Grain.ESTIMATES, left.names, estimates=estimates)


_OVER_GROUPS = "an aggregate of these groups or rows has no bounds, since a sample misses some of them."


def _grouped(query: exp.Expr) -> exp.Expr:
    return exp.Subquery(this=query)


def _bounds_of(name: str, table: str) -> Edges:
    return exp.column(f"{name}__lower", table, quoted=True), exp.column(f"{name}__upper", table, quoted=True)


def _column_of(relation: Relation, name: str) -> exp.Select:
    return exp.select(exp.column(name, quoted=True)).from_(exp.Subquery(this=relation.query.copy()))


def _keys(select: exp.Select) -> list[exp.Expr] | None:
    """What a SELECT groups by, or None if it does not aggregate."""
    group = select.args.get("group")
    if group and group.args.get("all"):
        plain = (each.unalias() for each in select.expressions)
        found = [
            each
            for each in plain
            if each.find(exp.Column)
            and not any(is_aggregate(node) or isinstance(node, exp.Window) for node in each.walk())
        ]
    elif group or any(map(is_aggregate, own_nodes(select, AFTER_GROUPING))):
        found = group.expressions if group else []
    else:
        return None
    return list(dict.fromkeys(key.unnest().copy() for key in found if key.find(exp.Column)))


def _is_entity(sources: Mapping[str, Relation], node: exp.Expr, *, or_null: bool = False) -> bool:
    """Whether an expression is the entity of its row. With `or_null`, it may also be null where there is one."""
    if isinstance(node, exp.Coalesce):
        return all(_is_entity(sources, each) for each in (node.this, *node.expressions))
    if or_null and isinstance(node, exp.Case | exp.If):
        branches = [each.args["true"] for each in node.args.get("ifs") or [node]]
        branches.append(node.args.get("default") or node.args.get("false") or exp.null())
        return all(isinstance(each, exp.Null) or _is_entity(sources, each) for each in branches)
    node = node.unnest()
    return isinstance(node, exp.Column) and node.table in sources and node.name in sources[node.table].entities


def _links(parts: Sequence[exp.Expr], left: Mapping[str, Relation], right: Mapping[str, Relation]) -> bool:
    """Whether one of some conditions holds the entity on one side equal to that on the other."""
    equalities = [(part.this, part.expression) for part in parts if isinstance(part, exp.EQ | exp.NullSafeEQ)]
    return any(
        _is_entity(left, one) and _is_entity(right, other) for pair in equalities for one, other in (pair, pair[::-1])
    )


def _ranks_entities(select: exp.Select, is_of_entities: bool, is_outermost: bool) -> bool:
    """Whether it asks for the largest entities. The event sample finds those, and the entity sample would miss them."""
    order, having = select.args.get("order"), select.args.get("having")
    if is_of_entities or not (is_outermost or select.args.get("limit")):
        return False
    try:
        for node in filter(is_aggregate, own_nodes(select, AFTER_GROUPING)):
            call_of(node, lambda _: False)
    except NoBoundsError:
        return False
    aliases = {each.alias: each.unalias() for each in select.expressions}

    def meant(node: exp.Expr) -> exp.Expr:
        return aliases.get(node.name, node) if isinstance(node, exp.Column) else node

    if having:
        return any(
            isinstance(part, exp.GT | exp.GTE)
            and isinstance(count := meant(part.this), exp.Count)
            and not count.find(exp.Distinct)
            and part.expression.is_number
            and float(part.expression.to_py()) >= _MANY_EVENTS
            for part in conjuncts(having.this)
        )
    return order is not None and any(map(is_aggregate, meant(order.expressions[0].this).walk()))
