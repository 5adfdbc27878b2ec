"""One run's ages and latest transmissions."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from rich.cells import cell_len

from aoi_gym import _checks as checks
from aoi_gym._drawing.timeline import Outcome, short_name
from aoi_gym._engine.simulator import Simulator
from aoi_gym._multihop.moment import OUTCOMES, Moment
from aoi_gym._multihop.network import MultiHopNetwork
from aoi_gym._problem import Observations

if TYPE_CHECKING:
    from PIL.Image import Image

    from aoi_gym._multihop.picture import GraphPicture

MOST_FLOWS, MOST_NODES = 6, 80  # That are shown.


class MultiHopScene:
    def __init__(self, network: MultiHopNetwork, simulator: Simulator, run: int) -> None:
        self._network, self._simulator, self._run = network, simulator, run
        self._flows = min(len(network.flows), MOST_FLOWS)
        self._picture: GraphPicture | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_picture": None}  # Megabytes, which can be drawn again.

    def reset(self, observation: Observations) -> None:
        self._steps = self._wasted = 0
        self._picks: list[int] = []
        self._ages = self._present_ages()
        self._last = self._picks[:], self._ages  # The last slot's picks, and its starting ages.

    def record(self, action: int, observation: Observations) -> None:
        wasted = int(self._simulator.episodes.wasted[self._run])
        if action != self._network.idle_action and wasted == self._wasted:
            self._picks.append(int(action))
        self._steps, self._wasted = self._steps + 1, wasted
        if self._steps % self._network.steps_per_frame == 0:
            self._last, self._picks = (self._picks, self._ages), []
            self._ages = self._present_ages()

    def _present_ages(self) -> NDArray[np.int32]:
        return self._simulator.game.arrays.seen.values[:, self._run].copy()

    def text(self) -> str:
        """A row for each node with its age for each flow, and then the transmissions."""
        network, graph, nodes = self._network, self._network._graph, self._nodes()
        moment, rows = self._moment(len(nodes)), {node: [""] * self._flows for node in nodes}
        for copy in np.flatnonzero(np.isin(graph.node, nodes) & (graph.copy_flow < self._flows)):
            mark = "*" if copy in graph.destinations else " "
            rows[graph.node[copy]][graph.copy_flow[copy]] = f"{moment.ages[copy]}{mark}"
        table = [["node", *(f"flow {flow} " for flow in range(self._flows))]]
        table += [[short_name(str(network.nodes[node])), *ages] for node, ages in rows.items()]
        widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
        lines = [moment.status]
        for row in table:
            cells = (" " * (w - cell_len(c)) + c for c, w in zip(row, widths, strict=True))
            lines.append("  ".join(cells).rstrip())
        lines.append("Ages: 0 at a flow's source, and * marks its destinations.")
        for candidate, outcome in moment.transmissions[:MOST_NODES]:
            *ends, flow = network.candidates[candidate]
            link = " -> ".join(short_name(str(end)) for end in ends)
            lines.append(f"{link}, flow {flow}: {OUTCOMES[outcome]}")
        return "\n".join(lines) + "\n"

    def picture(self) -> "Image":
        from aoi_gym._multihop.picture import GraphPicture
        from aoi_gym._multihop.placement import place

        if self._picture is None:
            placement = place(self._network, self._nodes(), self._flows)
            self._picture = GraphPicture(self._network, placement)
        return self._picture.draw(self._moment(len(self._picture.placement.at)))

    def _nodes(self) -> list[int]:
        """The nodes that are shown. If not all fit, those on the first flows' routes come first."""
        graph = self._network._graph
        shown = np.flatnonzero(graph.pair_flow < self._flows)
        routes = np.concatenate([graph.shortest.paths[pair] for pair in shown])
        copies = np.column_stack([graph.edges.heads[routes], graph.edges.tails[routes]]).ravel()
        copies = np.append(copies, np.flatnonzero(graph.copy_flow < self._flows))
        return sorted(list(dict.fromkeys(graph.node[copies].tolist()))[:MOST_NODES])

    def _moment(self, nodes: int) -> Moment:
        network, edges = self._network, self._network._graph.edges
        slots, step = divmod(self._steps, network.steps_per_frame)
        status = f"After slot {slots:,}" if slots else "Before the first slot"
        transmissions: list[tuple[int, Outcome]] = [(pick, "sent") for pick in self._picks]
        if step:
            status = f"Slot {slots + 1:,}, after step {step} of {network.steps_per_frame}"
        else:
            picks, before = self._last
            for pick in picks:
                sender, receiver = edges.tails[pick], edges.heads[pick]
                arrived: Outcome = (
                    "lost" if self._ages[receiver] > before[receiver] else "delivered"
                )
                transmissions.append(
                    (pick, arrived if before[sender] < before[receiver] else "wasted")
                )
        if self._wasted:
            status += f", {checks.counted(self._wasted, 'masked action')}"
        sizes = (nodes, len(network.nodes), "nodes"), (self._flows, len(network.flows), "flows")
        if parts := [f"{part} of {whole:,} {noun}" for part, whole, noun in sizes if part < whole]:
            status += f" ({', '.join(parts)})"
        return Moment(status, slots + 1, self._ages, transmissions)
