"""Checking a network's links and flows, in each form in which they may be given."""

import numbers
import os
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._files.links import MAX_LINKS
from aoi_gym._files.reading import read_links

MAX_NODES = 2_000
MAX_PAIRS = 2_000  # Of a flow and one of its destinations.
_LINK = "(sender, receiver, success)"
_FLOW = "(source, destinations) or (source, destinations, weight)"

Node: TypeAlias = int | float | str | tuple[Any, ...]


class Link(NamedTuple):
    sender: Node
    receiver: Node
    success: float


class Flow(NamedTuple):
    source: Node
    destinations: tuple[Node, ...]
    weight: float


def checked_links(given: Any) -> tuple[tuple[Link, ...], dict[str, Node]]:
    """The links, and the nodes by their text, so that 3 and "3" are one node."""
    nodes: dict[str, Node] = {}
    links: dict[tuple[Node, Node], Link] = {}
    for place, item in enumerate(_triples(given)):
        if place == MAX_LINKS:
            raise ValueError(f"the network has more links than the limit of {MAX_LINKS:,}")
        if not checks.is_list(item) or len(item) != 3:
            raise ValueError(f"links[{place}] must be {_LINK}, not {checks.shown(item)}")
        *ends, success = item
        sender, receiver = (nodes.setdefault(str(n), n) for n in map(_node, ends))
        if sender == receiver:
            raise ValueError(f"{_named(sender, receiver)} is a loop, which carries nothing")
        if (sender, receiver) in links:
            raise ValueError(f"{_named(sender, receiver)} is repeated; give it once")
        try:
            links[sender, receiver] = Link(sender, receiver, checks.probability("", success))
        except ValueError as error:
            raise ValueError(f"the success of {_named(sender, receiver)}{error}") from None
    if not links:
        raise ValueError(f"links is empty; give at least one, as {_LINK}")
    checks.whole("the number of nodes", len(nodes), MAX_NODES)
    return tuple(links.values()), nodes


def checked_flows(given: Any, nodes: Mapping[str, Node]) -> tuple[Flow, ...]:
    """The flows between these nodes."""
    if not _is_collection(given):
        raise ValueError(f"flows must be a list of {_FLOW}, not {checks.shown(given)}")
    flows: list[Flow] = []
    pairs = 0
    for place, item in enumerate(given):
        if not checks.is_list(item) or len(item) not in (2, 3):
            raise ValueError(
                f"flows[{place}] must be {_FLOW}, not {checks.shown(item)}; a single flow goes "
                "in a list too, as in flows=[(0, 2)]"
            )
        source, ends, *weight = item
        source = _known(source, nodes, "source")
        destinations = tuple(_known(end, nodes, "destination") for end in _several(ends, nodes))
        flow = f"the flow from {checks.shown(source)}"
        if not destinations:
            raise ValueError(f"{flow} has no destination; give at least one")
        if source in destinations:
            raise ValueError(f"{flow} goes to its own source; give it another destination")
        if len(set(destinations)) < len(destinations):
            twice = next(end for end in destinations if destinations.count(end) > 1)
            raise ValueError(f"{flow} names the destination {checks.shown(twice)} twice")
        if (pairs := pairs + len(destinations)) > MAX_PAIRS:
            raise ValueError(f"the flows have more destinations than the limit of {MAX_PAIRS:,}")
        value = checks.positive(f"the weight of {flow}", weight[0] if weight else 1)
        flows.append(Flow(source, destinations, value))
    if not flows:
        raise ValueError(f"flows is empty; give at least one, as {_FLOW}")
    return tuple(flows)


def _triples(given: Any) -> Iterable[Any]:
    if isinstance(given, str | os.PathLike) or hasattr(given, "columns"):
        return read_links(given)
    if hasattr(given, "is_directed"):
        return _edges(given)
    if not _is_collection(given):
        raise ValueError(
            f"links must be a list of {_LINK}, a table's path or a NetworkX graph, not "
            + checks.shown(given)
        )
    return sorted(given, key=repr) if isinstance(given, Set) else given


def _edges(graph: Any) -> Iterable[tuple[Any, Any, Any]]:
    by_text: dict[str, Any] = {}
    for node in graph:
        if (other := by_text.setdefault(str(_node(node)), node)) is not node:
            raise ValueError(
                f"the graph has the nodes {checks.shown(other)} and {checks.shown(node)}, but "
                "nodes are told apart by their text; merge them, or rename one"
            )
    for sender, receiver, success in graph.edges(data="success"):
        if success is None:
            raise ValueError(
                f"{_named(sender, receiver)} has no attribute 'success'; give every edge its "
                "probability of success"
            )
        yield sender, receiver, success
        if not graph.is_directed():
            yield receiver, sender, success


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _several(ends: Any, nodes: Mapping[str, Node]) -> list[Any]:
    """A flow's destinations. A tuple that is itself a node, as in a grid, stands alone."""
    if not _is_collection(ends) or getattr(ends, "ndim", 1) == 0:
        return [ends]
    if isinstance(ends, tuple | list) and str(_node(ends)) in nodes:
        return [ends]
    return sorted(ends, key=repr) if isinstance(ends, Set) else list(ends)


def _node(value: Any) -> Node:
    """`value` as plain data. A whole float, as from an array of triples, is that integer."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, str) and value.strip():
        return str.__str__(value)  # An enum's own `str` has its class in front.
    if isinstance(value, tuple | list):
        return tuple(map(_node, value))
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"a node must be a number or a name, not {checks.shown(value)}")
    number = checks.number("a node", value)
    return int(value) if number.is_integer() else number  # type: ignore[call-overload]


def _known(value: Any, nodes: Mapping[str, Node], role: str) -> Node:
    text = str(_node(value))
    if text not in nodes:
        listed = len(nodes) <= 20
        hint = checks.suggestion(text, nodes) if listed else "check its spelling against the links"
        raise ValueError(f"unknown node {checks.shown(value)}: no link has this {role}; {hint}")
    return nodes[text]


def _named(sender: Any, receiver: Any) -> str:
    return f"the link from {checks.shown(sender)} to {checks.shown(receiver)}"
