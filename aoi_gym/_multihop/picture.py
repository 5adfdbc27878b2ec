"""The graph as a picture: each node's ages, and an arrow for each transmission."""

import numpy as np
from PIL.Image import Image

from aoi_gym._drawing.canvas import (
    FLOWS,
    GREY,
    INK,
    RULE,
    WIDTH,
    ZOOM,
    Canvas,
    drawable,
    text_length,
)
from aoi_gym._drawing.timeline import short_name
from aoi_gym._multihop.moment import OUTCOMES, Moment
from aoi_gym._multihop.network import MultiHopNetwork
from aoi_gym._multihop.placement import CHIP_HEIGHT, CHIP_WIDTH, NAME_HEIGHT, TOP, Placement
from aoi_gym._problem import Floats

_FADED = "#b2b2b2"  # For an age that no update has lowered.
_LINE = 20  # Pixels between the legend's lines.
_BENDS = (0, 0.12, -0.12, 0.25, -0.25, 0.4, -0.4)  # Of a link, as shares of its length.
_ALONG = np.linspace(0, 1, 41)[:, None]


class GraphPicture:
    """Draws the graph once, and each moment's ages and transmissions on a copy of that."""

    def __init__(self, network: MultiHopNetwork, placement: Placement) -> None:
        self.placement, self._graph = placement, network._graph
        graph, at = self._graph, placement.at
        names = {node: _name(network, node, placement) for node in at}
        shown = graph.copy_flow < placement.flows
        self._copies = {node: np.flatnonzero((graph.node == node) & shown) for node in at}
        self._halves = {node: _half(names[node], len(self._copies[node]), placement) for node in at}

        legend_lines = -(-placement.flows // 3) + 2
        canvas = Canvas(-(-(placement.bottom + _LINE * legend_lines + 4) // 16) * 16)
        self._draw_links(canvas)
        for node, (x, y) in at.items():
            half = self._halves[node]
            canvas.frame(x - half[0], y - half[1], x + half[0], y + half[1], GREY)
            canvas.text(x, y - half[1] + NAME_HEIGHT / 2 + 1, names[node], "mm")
        _legend(canvas, network, placement)
        self._background = canvas.image

    def draw(self, moment: Moment) -> Image:
        canvas = Canvas(self._background.height // ZOOM)
        canvas.image.paste(self._background)
        canvas.text(10, 16, moment.status, "lm", 13)
        for node in self.placement.at:
            self._draw_ages(canvas, node, moment)
        for candidate, outcome in moment.transmissions:
            if (points := self._points(candidate)) is not None:
                canvas.arrow(points, FLOWS[self._graph.flow[candidate]], 3)
                (x, y), along = points[int(0.35 * len(points))], points[-1] - points[0]
                if (length := np.hypot(*along)) < 32:  # The mark would hide so short an arrow.
                    x, y = x + 10 * along[1] / length, y - 10 * along[0] / length
                canvas.disc(x, y, 6, "white")
                canvas.mark(x, y, outcome)
        return canvas.image.reduce(ZOOM)

    def _points(self, candidate: int, straight: bool = False) -> Floats | None:
        """A candidate's curve, unless its flow or one of its ends is not shown."""
        graph, at = self._graph, self.placement.at
        tail, head = graph.node[[graph.edges.tails[candidate], graph.edges.heads[candidate]]]
        if tail in at and head in at and graph.flow[candidate] < self.placement.flows:
            return _curve(at, self._halves, tail, head, straight)
        return None

    def _draw_links(self, canvas: Canvas) -> None:
        graph, nodes = self._graph, len(self.placement.at)
        # A dense mesh would be a grey blur, so it shows only its strongest links.
        others = np.unique(graph.link, return_index=True)[1]
        for candidate in others[np.argsort(-graph.success[others], kind="stable")][: 4 * nodes]:
            if (points := self._points(candidate, straight=nodes > 20)) is not None:
                canvas.line(points, RULE, 1)
        routes = np.flatnonzero(graph.shortest.weights * (graph.flow < self.placement.flows))
        for candidate in routes[np.unique(graph.link[routes], return_index=True)[1]]:
            if (points := self._points(candidate)) is not None:
                canvas.arrow(points, GREY, 1)

    def _draw_ages(self, canvas: Canvas, node: int, moment: Moment) -> None:
        graph, copies, columns = self._graph, self._copies[node], self.placement.columns
        x, y = self.placement.at[node]
        for place, copy in enumerate(copies):
            row, column = divmod(place, columns)
            left = x + (column - min(len(copies), columns) / 2) * CHIP_WIDTH
            top = y - self._halves[node][1] + NAME_HEIGHT + row * CHIP_HEIGHT
            color, age = FLOWS[graph.copy_flow[copy]], _short(moment.ages[copy])
            if copy in graph.destinations:
                right, bottom = left + CHIP_WIDTH - 1, top + CHIP_HEIGHT - 0.5
                canvas.box(left + 0.5, top + 1, right, bottom, color)
                color = "white"
            elif moment.ages[copy] == moment.oldest:
                color = _FADED
            size = 12 if len(age) < 3 else 10
            canvas.text(left + CHIP_WIDTH / 2, top + CHIP_HEIGHT / 2, age, "mm", size, color)


def _name(network: MultiHopNetwork, node: int, placement: Placement | None = None) -> str:
    """A node's name, cut to its box. One that the font cannot draw is given by its position."""
    name = short_name(str(network.nodes[node]))
    if not drawable(name):
        return f"#{node}"
    kept, whole = len(name), name
    while placement and kept > 1 and text_length(name) > 2 * placement.half[0] - 2:
        kept -= 1
        name = "…" + whole[-kept:]  # Names most often differ at their ends.
    return name


def _half(name: str, ages: int, placement: Placement) -> Floats:
    width = max(text_length(name) + 6, min(ages, placement.columns) * CHIP_WIDTH + 4)
    return np.array([width, NAME_HEIGHT + -(-ages // placement.columns) * CHIP_HEIGHT + 3]) / 2


def _curve(
    at: dict[int, Floats], halves: dict[int, Floats], tail: int, head: int, straight: bool
) -> Floats:
    """From one node's box to another's, bent as little as keeps it clear of the others."""
    centres, sizes = np.array(list(at.values())), np.array(list(halves.values())) + 3
    ends, step = np.isin(list(at), (tail, head)), at[head] - at[tail]
    tried = []
    for bend in _BENDS[:1] if straight else _BENDS:
        aside = 4 * _ALONG * (1 - _ALONG) * bend * np.array([-step[1], step[0]])
        points = at[tail] + _ALONG * step + aside
        inside = (np.abs(points[:, None] - centres) < sizes).all(axis=2)
        outside = (points < (4, TOP - 8)).any() or points[:, 0].max() > WIDTH - 4
        tried.append((inside[:, ~ends].sum() + 100 * outside, points[~inside[:, ends].any(axis=1)]))
        if not tried[-1][0]:
            break
    return min(tried, key=lambda attempt: attempt[0])[1]


def _short(age: int) -> str:
    """An age in at most three characters."""
    return str(age) if age < 1000 else f"{age // 1000}k" if age < 10**5 else f"e{len(str(age)) - 1}"


def _legend(canvas: Canvas, network: MultiHopNetwork, placement: Placement) -> None:
    graph, y = network._graph, placement.bottom + _LINE / 2
    for flow in range(placement.flows):
        x, ends = (
            10 + flow % 3 * (WIDTH - 20) / 3,
            graph.node[graph.destinations[graph.pair_flow == flow]],
        )
        to = _name(network, ends[0]) if len(ends) == 1 else f"{len(ends)} destinations"
        row = y + flow // 3 * _LINE
        canvas.box(x, row - 5, x + 10, row + 5, FLOWS[flow])
        canvas.text(x + 16, row, f"{_name(network, graph.node[graph.sources[flow]])} → {to}", "lm")
    x, y = 15, y + -(-placement.flows // 3) * _LINE
    for outcome, label in OUTCOMES.items():
        canvas.mark(x, y, outcome)
        canvas.text(x + 11, y, label, "lm", color=INK)
        x += text_length(label) + 36
    note = (
        "A node's ages are under its name, filled at a destination. Grey arrows: shortest routes."
    )
    canvas.text(10, y + _LINE, note, "lm", color=GREY)
