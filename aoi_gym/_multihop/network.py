"""`MultiHopNetwork`."""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._multihop.graph import COLUMNS, INTERFERENCES, Graph
from aoi_gym._multihop.parts import Flow, Link, Node, checked_flows, checked_links
from aoi_gym._networks import NetworkLike, resolve, resolve_as
from aoi_gym._problem import AnyNetwork, Layout

FIELDS = ("links", "flows", "interference", "routing")


@dataclass(frozen=True, init=False, repr=False)
class MultiHopNetwork(AnyNetwork):
    """Flows of updates that cross a graph of unreliable links, one hop in a slot.

    Each node has an age for each flow: always 0 at the source, and 1 at first elsewhere. A link
    carries one flow in a slot. If it succeeds, its receiver's age becomes

        min(the sender's age, its own) + 1,

    and every other age grows by 1. The cost J is the mean of weight × age over the slots and over
    the (flow, destination) pairs. A network is frozen, hashable and picklable.

    The limits are 2,000 nodes, 50,000 links, 2,000 pairs and 250,000 candidates.

    Args:
        links: Directed `(sender, receiver, success)` triples, with numbers or names as nodes; the
            path of a table with such columns; or a NetworkX graph with a `success` on each edge,
            where an undirected edge is both directions.
        flows: `(source, destinations, weight)` triples. One destination may stand alone, and the
            weight is 1 if it is left out.
        interference: `"single"` allows one link in a slot. Under `"primary"`, links that share a
            node conflict. Under `"secondary"`, so do links with any link between their ends.
        routing: `"any"` lets a flow use every link. `"shortest"` keeps it to the paths with the
            fewest expected transmissions.

    Attributes:
        nodes: The nodes, in the order in which the links name them.
        clients: The number of (flow, destination) pairs.
        names: Each pair's name in tables, such as `"0->3"`.

    Raises:
        ValueError: For a loop, a repeated link, an unknown node, a flow to its own source, a
            destination that cannot be reached, or a network beyond the limits.

    Examples:
        >>> network = MultiHopNetwork([("a", "b", 0.9), ("b", "c", 0.6)], [("a", "c")])
        >>> network.candidates, network.idle_action
        ((('a', 'b', 0), ('b', 'c', 0)), 2)
    """

    _kind = "aoi_gym._multihop"
    links: tuple[Link, ...]
    flows: tuple[Flow, ...]
    interference: str
    routing: str
    nodes: tuple[Node, ...] = field(compare=False)
    _graph: Graph = field(compare=False)

    def __init__(
        self, links: Any, flows: Any, *, interference: str = "primary", routing: str = "any"
    ) -> None:
        checks.one_of("interference", interference, INTERFERENCES)
        checks.one_of("routing", routing, ("any", "shortest"))
        links, by_text = checked_links(links)
        flows, nodes = checked_flows(flows, by_text), tuple(by_text.values())
        vars(self).update(
            links=links,
            flows=flows,
            interference=interference,
            routing=routing,
            nodes=nodes,
            names=_names(flows),
            clients=sum(len(flow.destinations) for flow in flows),
            _graph=Graph(nodes, links, flows, interference, routing),
        )

    @classmethod
    def load(cls, network: NetworkLike, /, **overrides: Any) -> MultiHopNetwork:
        """The network for a scenario's name, a file's path, a dict of fields or a network.

        `overrides` replace fields, as in `MultiHopNetwork.load("links.csv", flows=[(38, 0)])`.
        """
        return resolve_as(cls, resolve(network, **overrides), "MultiHopNetwork.load")

    @functools.cached_property
    def candidates(self) -> tuple[tuple[Node, Node, int], ...]:
        """The `(sender, receiver, flow's number)` of each action and of each observed row.

        They come flow by flow, in the order of `links`. A link that the flow cannot reach, or that
        leads to none of its destinations, is left out.
        """
        pairs = zip(self._graph.link.tolist(), self._graph.flow.tolist(), strict=True)
        return tuple((self.links[k].sender, self.links[k].receiver, flow) for k, flow in pairs)

    @property
    def steps_per_frame(self) -> int:
        """The steps in a slot: 1 under `"single"`, else the largest matching of usable links."""
        return self._graph.steps

    @property
    def _steps_per_picture(self) -> int:
        """The picture after a slot's last step shows all of its transmissions."""
        return self._graph.steps

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold, and that any `network` argument accepts."""
        return {
            "links": _as_lists(self.links),
            "flows": _as_lists(self.flows),
            "interference": self.interference,
            "routing": self.routing,
        }

    _fields = to_dict

    def _action_name(self, action: int) -> str:
        sender, receiver, flow = self.candidates[action]
        sources = [each.source for each in self.flows]
        if len(sources) == 1:
            return f"{sender} -> {receiver}"
        whose = (
            f"flow from {sources[flow]}" if sources.count(sources[flow]) == 1 else f"flow {flow}"
        )
        return f"{sender} -> {receiver}, {whose}"

    def _summary(self) -> str:
        counts = (len(self.flows), "flow"), (len(self.nodes), "node")
        size = " over ".join(checks.counted(*count) for count in counts)
        return f"{size}, {self.interference} interference, {self.routing} routing"

    @property
    def _layout(self) -> Layout:
        return Layout(COLUMNS, len(self._graph.link), len(self._graph.link) + 1)

    def __getstate__(self) -> dict[str, Any]:
        return self.to_dict()

    def __setstate__(self, state: dict[str, Any]) -> None:
        MultiHopNetwork.__init__(self, **state)

    def __repr__(self) -> str:
        fields = (f"{name}={checks.shown(value)}" for name, value in self.to_dict().items())
        return f"MultiHopNetwork({', '.join(fields)})"


def _names(flows: tuple[Flow, ...]) -> tuple[str, ...]:
    pairs = [(f"{f.source}->{end}", i) for i, f in enumerate(flows) for end in f.destinations]
    counts = Counter(name for name, _ in pairs)
    return tuple(name if counts[name] == 1 else f"{name} (flow {i})" for name, i in pairs)


def _as_lists(value: Any) -> Any:
    return [_as_lists(item) for item in value] if isinstance(value, tuple) else value
