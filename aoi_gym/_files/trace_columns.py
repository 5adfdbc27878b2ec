"""Which columns of a trace are clients, judged by their shapes as well as their titles."""

import warnings

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._files import cells, titles
from aoi_gym._files.columns import (
    LIKE_A_LOG,
    ONLY_TIMES,
    PERCENT,
    NamedValues,
    TraceColumn,
    cycles,
    probabilities,
    refuse_measure,
)

# These mean an index only in the first column.
_FIRST = {"", "t", "k", "n", "i", "ts", "zeit", "temps", "tempo", "tiempo"}
_NO_CLIENTS = ("success", "seed", "run", "trial", "episode", "replication")


def client_columns(columns: list[TraceColumn]) -> NamedValues:
    """The trace in a table with one column for each client, less its times and row numbers."""
    source = columns[0].source
    for column in columns:
        _refuse_text(column)
    numeric = [column for column in columns if column.labels is None]
    kept = [column for column in numeric if not is_index(column, column is numeric[0])]
    if len(columns) == 1 and columns[0].title is None:
        _refuse_packet_times(columns[0])
    if len(kept) == 2 and len(columns) <= 3:
        _report_alternation(*kept)
    if len(kept) > 1:
        kept = [column for column in kept if not _is_unnamed_time(column, kept, numeric[0])]
    if not kept:
        raise ValueError(
            f"{source} has only an index or time column, and holds no probabilities; give one "
            "row for each slot, with a column for each client"
        )
    measures = all(titles.is_measure(column.title or "") for column in kept)
    for column in kept:
        word = cells.header_word(column.title or "")
        if measures or ("_" not in word and word.isalpha()):
            refuse_measure(column)
        if len(kept) > 1 and (word in _NO_CLIENTS or cells.is_summary(word)):
            raise ValueError(
                f"{source}: {column} does not seem to be a client, and a trace has one column for "
                "each client; remove it, or rename it"
            )
        if column.title == "":
            raise ValueError(
                f"{source}: {column} is empty in the header above row {column.row_number(0)}; "
                "give it a client's name, or call it index"
            )
    names = tuple(PERCENT.sub("", column.title or "") or str(n) for n, column in enumerate(kept))
    values = np.array([probabilities(column) for column in kept]).T
    return (None if kept[0].title is None else names), values


def _refuse_text(column: TraceColumn) -> None:
    title = column.title
    if column.labels is None or column.dated:
        return
    if title is not None and (not title or titles.is_index(title) or cells.is_note(title)):
        return
    code = next((i for i, x in enumerate(column.labels) if cells.number(str(x)) is None), 0)
    row = int((column.values == code).argmax())
    raise ValueError(
        f"{column.place(row)} holds {checks.shown(column.text(row))}, not a probability; a trace "
        "has one column of numbers for each client, so remove this one, or call it index or "
        "notes. If this is a log, call its columns time, link and success"
    )


def is_index(column: TraceColumn, leftmost: bool) -> bool:
    """Whether a column of numbers counts or times the rows. Its title alone never decides that."""
    values, title = column.values, column.title or ""
    if not np.isfinite(values).all():
        return False
    steps, above_one = np.diff(values), int((values > 1).sum())
    word, _, unit = cells.header_word(title).partition("_")
    first = leftmost and word in _FIRST and unit in ("", *cells.CLOCK_UNITS)
    if column.title is not None and (first or titles.is_index(title)):
        one_way = not steps.size or (steps.min() < 0) != (steps.max() > 0)
        if titles.is_clock(title) and not steps.any():
            return True
        if column.binary:
            # Outcomes can happen to be sorted, as when a link goes down for good.
            return bool(one_way and (len(values) < 3 or not word or values[0] < values[-1]))
        restarts = len(values) > 5 and (steps > 0).mean() > 0.75
        # A lone value above 1 among many probabilities is a client's typing error.
        counts = above_one > (len(values) > 5 and bool(word))
        if not (one_way or restarts or counts) and titles.is_clock(title):
            raise ValueError(
                f"{column.source}: {column} does not rise as the time does; sort the rows by it, "
                "or rename it if it is a client"
            )
        return bool(one_way or restarts or counts)
    if "%" in title or len(values) < 3 or values[0] == values[-1]:
        return False
    if titles.may_be_time(title) and not column.binary and steps.min() >= 0:
        return bool(above_one > 2 or steps.min() > 0 or len(np.unique(values)) > 3)
    # One value above 1 at the end of a short rising column may be a client's typing error.
    whole = above_one and (values == values.round()).all()
    return bool(steps.min() > 0 and (whole or above_one > 2))


def _is_unnamed_time(column: TraceColumn, kept: list[TraceColumn], leftmost: TraceColumn) -> bool:
    """Whether a column that rises steadily within 0 and 1 is seconds. No verdict is silent."""
    values = column.values
    if len(values) < 4 or not 0 <= values[0] < values[-1] <= 1:
        return False
    steps = np.diff(values.clip(-2, 2))
    if not ((steps > 0).all() and (len(values) >= 8 or np.allclose(steps, steps[0]))):
        return False
    others = [other for other in kept if other is not column]
    stands_out = all(other.binary for other in others)
    start = f"{column.source}: {column} rises steadily"
    bare = column.title is None and (column is leftmost or values[0] == 0)
    if bare or (stands_out and titles.is_default(column.title)):
        raise ValueError(
            f"{start}, so it may be the time and not a client; give a header that calls it time, "
            "or gives the client's name"
        )
    if stands_out and _stem(column) != _stem(others[-1]):
        message = "beside columns of 0 and 1, and was skipped as the time; call it time"
        warnings.warn(f"{start} {message}, or name it as the other clients are", stacklevel=2)
        return True
    message = "but was read as a client; if it is the time, call it time"
    warnings.warn(f"{start}, {message}", stacklevel=2)
    return False


def _stem(column: TraceColumn) -> list[str]:
    """What the titles of one family share: node for node_a and node7, and nothing for a and b."""
    return [word for word in titles.words(column.title or "") if len(word) > 1]


def _refuse_packet_times(column: TraceColumn) -> None:
    """Refuse a bare list of times in seconds. An even ramp is more likely a made-up client."""
    steps = np.diff(column.values.clip(-2, 2))
    rises = steps[steps > 0]
    if len(rises) >= 7 and steps.min() >= 0 and steps.max() > 3 * np.median(rises):
        raise ValueError(f"{column.source}: {column} {ONLY_TIMES}")


def _report_alternation(*pair: TraceColumn) -> None:
    """Warn of 0, 1, 0, 1 beside one other column, as in a log whose rows differ in their times."""
    cycling = [column for column in pair if column.binary and cycles(column.values, 8)]
    if len(cycling) == 1 and (cycling[0].title is None or titles.is_link(cycling[0].title)):
        message = f"{cycling[0].source}: {cycling[0]} was read as a client, but {LIKE_A_LOG}"
        warnings.warn(message, stacklevel=2)
