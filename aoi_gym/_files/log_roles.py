"""Whether a table is a log, and which of its columns are the time, the link and the outcome."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _checks as checks
from aoi_gym._files import cells, titles
from aoi_gym._files.columns import PERCENT, TraceColumn, Values

_DELIVERED = "true yes y ok success succeeded delivered received recv rx r ack acked pass up"
_LOST = "false no n fail failed failure lost loss drop dropped d nack nak timeout error down"
OUTCOMES = dict.fromkeys(_DELIVERED.split(), 1.0) | dict.fromkeys(_LOST.split(), 0.0)
_PER_CLIENT = {"weights", "initial_ages", "arrivals", "correlation", "deadline"}
_MAX_COLUMNS = 12  # A wider table is a log only if its titles say so.


class Roles(NamedTuple):
    time: TraceColumn
    link: list[TraceColumn]  # Several for a sender and a receiver.
    outcome: TraceColumn


class _Grid(NamedTuple):
    """How nearly two columns give every pair of a time and a link exactly once."""

    time: TraceColumn
    link: list[TraceColumn]
    times: int
    links: int
    filled: float  # The share of the pairs that have a row.
    distinct: float  # The share of the rows that repeat no earlier pair.


def named_roles(header: list[str]) -> tuple[list[int], list[int]]:
    """The positions of the titles that name a link, and of those that name an outcome."""
    outcomes: list[int] = []
    # Beside a plainer outcome, rx is the receiver.
    for test in (titles.is_delivery, titles.is_outcome, lambda title: title.lower() == "rx"):
        outcomes = outcomes or [i for i, title in enumerate(header) if test(title)]
    return [i for i, x in enumerate(header) if titles.is_link(x) and i not in outcomes], outcomes


def find_roles(columns: list[TraceColumn]) -> Roles | None:
    """The roles of a log's columns, or None for a table with one column for each client."""
    header = [column.title or "" for column in columns]
    links, outcomes = ([columns[i] for i in places] for places in named_roles(header))
    if outcomes and links:
        others = _without(columns, links + outcomes)
        timed = [c for c in others if c.dated or titles.may_be_time(c.title or "")]
        grids = [_grid(time, links) for time in timed or others]
        grids = [grid for grid in grids if timed or _resembles_a_log(grid)]
        if grids:
            best = max(grids, key=lambda grid: grid.filled * grid.distinct)
            return Roles(best.time, links, _outcome(outcomes))
    fields = set(map(cells.field_of, header))
    if outcomes and (links or fields & _PER_CLIENT):
        raise ValueError(
            f"{columns[0].source} has the columns {checks.shown(header)}, so each row seems to be "
            "about one client, but a trace has one column for each client. Pass a table of "
            "clients as the network; give a log a column called time; or rename the columns"
        )
    return _by_shape(columns, links, outcomes) if 3 <= len(columns) <= _MAX_COLUMNS else None


def _by_shape(
    columns: list[TraceColumn], links: list[TraceColumn], outcomes: list[TraceColumn]
) -> Roles | None:
    possible = [column for column in columns if _may_be_outcome(column)]
    grids = []
    if len(possible) > 3 and all(column.labels is None for column in columns):
        return None
    for link in filter(_may_be_link, links or _without(columns, outcomes)):
        for time in _without(columns, [link, *outcomes]):
            left = _without(possible, [time, link])
            if not left or not _may_be_time(time):
                continue
            # Links numbered 0 and 1 look like a client's outcomes, so they need more evidence.
            if link.binary and not (len(left) == 1 and _in_order(time, link)):
                continue
            grid = _grid(time, [link])
            if _resembles_a_log(grid) and (grid.links > 1 or len(left) == 1):
                grids.append(grid)
    if not grids:
        return None
    grid = _likeliest(grids)
    left = _without(outcomes or possible, [grid.time, *grid.link])
    named = links or outcomes or titles.is_default(grid.link[0].title)
    if grid.link[0].binary and not named and cells.header_word(grid.link[0].title or "") != "id":
        raise _unclear(grid.time, f"{grid.link[0]} may number two links, or be a client")
    return Roles(grid.time, grid.link, _outcome(left))


def _likeliest(grids: list[_Grid]) -> _Grid:
    """The best fit. Two columns of whole numbers fit equally well either way round."""
    top = max(grid.filled * grid.distinct for grid in grids)
    best = {g.link[0].position: g for g in reversed(grids) if g.filled * g.distinct == top}
    first, *others = sorted(best.values(), key=lambda grid: grid.link[0].position)
    # A log may name each link twice, as by its number and by its address.
    if all(codes(first.link + g.link).max() + 1 == first.links == g.links for g in others):
        return first
    longer = [grid for grid in best.values() if grid.times > grid.links]
    if len(longer) == 1:
        (grid,) = longer
        if (np.diff(grid.time.values) >= 0).all():
            return grid
        if grid.times >= 10 * grid.links:
            warnings.warn(
                f"{grid.time.source} was read as a log with the time in {grid.time} and the link "
                f"in {grid.link[0]}; give it a header that calls them time and link",
                stacklevel=2,
            )
            return grid
    raise _unclear(grids[0].time, "its shape does not tell the time from the link")


def _outcome(columns: list[TraceColumn]) -> TraceColumn:
    if len(columns) > 1 and not all(titles.is_loss(column.title or "") for column in columns):
        raise _unclear(columns[0], f"both {columns[0]} and {columns[1]} may be the outcome")
    return columns[0]


def _unclear(column: TraceColumn, doubt: str) -> ValueError:
    return ValueError(
        f"{column.source} looks like a log, with a row for each time and link, but {doubt}; call "
        "one column time, one link and one success. If each column is a client, remove the time"
    )


def _without(columns: list[TraceColumn], others: list[TraceColumn]) -> list[TraceColumn]:
    taken = {column.position for column in others}
    return [column for column in columns if column.position not in taken]


def _may_be_outcome(column: TraceColumn) -> bool:
    if column.labels is not None:
        return all(str(label).lower() in OUTCOMES for label in column.labels)
    top = 100 if PERCENT.search(column.title or "") else 1
    return bool(column.values.any() and not ((column.values < 0) | (column.values > top)).any())


def _may_be_time(column: TraceColumn) -> bool:
    if column.labels is None:
        return "%" not in (column.title or "") and bool(np.isfinite(column.values).all())
    return column.dated or titles.may_be_time(column.title or "")


def _may_be_link(column: TraceColumn) -> bool:
    title, values = column.title, column.values
    taken = title is not None and (not title or titles.may_be_time(title) or cells.is_note(title))
    if (taken and cells.header_word(title or "") != "id") or "%" in (title or ""):
        return False
    if column.labels is not None:
        return not column.dated and len(column.labels) <= len(values) / 2
    steps = np.diff(values)
    return bool((values == values.round()).all() and steps.any() and not (steps > 0).all())


def _in_order(time: TraceColumn, link: TraceColumn) -> bool:
    """Whether the rows are sorted by time and then by link, or by link and then by time."""

    def by(major: Values, minor: Values) -> bool:
        steps = np.diff(major)
        ties = steps == 0
        return bool(ties.any() and ((steps > 0) | (ties & (np.diff(minor) >= 0))).all())

    return by(time.values, link.values) or by(link.values, time.values)


def codes(columns: list[TraceColumn]) -> NDArray[np.intp]:
    """A number from 0 for each row, equal for rows that agree in all of `columns`."""
    result = np.unique(columns[0].values, return_inverse=True)[1]
    for column in columns[1:]:
        result = np.unique(result * len(result) + codes([column]), return_inverse=True)[1]
    return result


def _grid(time: TraceColumn, link: list[TraceColumn]) -> _Grid:
    slots, clients = codes([time]), codes(link)
    times, links = int(slots.max()) + 1, int(clients.max()) + 1
    pairs = 1 + np.count_nonzero(np.diff(np.sort(slots * links + clients)))
    return _Grid(time, link, times, links, pairs / (times * links), pairs / len(slots))


def _resembles_a_log(grid: _Grid) -> bool:
    if grid.link[0].binary:
        return grid.times > 2 and grid.filled >= 0.75 and grid.distinct >= 0.85
    return grid.times > 1 and grid.filled > 0.5 and grid.distinct >= 0.75
