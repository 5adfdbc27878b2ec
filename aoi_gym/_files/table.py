"""The one reader of tables: from a file's rows to titled columns. It knows form, and no meaning."""

import dataclasses
import functools
import itertools
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _checks as checks
from aoi_gym._files import cells
from aoi_gym._files.rows import SAMPLE, Row, read_sheet

TEXT = np.dtypes.StringDType()
ABSENT = "(absent)"  # In place of a key that one record lacks.
IsHeader = Callable[[list[str]], bool]
_PROSE = re.compile(r"=|:( |$)|\b(by|on|of|in|at|the|from|for|with)\b")
_UNITS = re.compile(r"|-|%|m?s|[(\[].*[)\]]")


@dataclasses.dataclass(frozen=True)
class Table:
    source: str  # What a message begins with.
    header: list[str] | None
    columns: Sequence[NDArray[Any]]  # Of text, or of a data frame's numbers.
    lines: Sequence[int]  # What the user calls each row.
    above: Sequence[Row] = ()  # Titles and comments.

    @property
    def titles(self) -> list[str]:
        """The header, or an empty title for each column."""
        return self.header or [""] * len(self.columns)

    def where(self, column: int, row: int | None = None) -> str:
        """A column's or a cell's place, to start a message."""
        title = self.header and self.header[column]
        place = f"column {checks.shown(title) if title else column + 1}"
        return f"{self.source}: {'' if row is None else f'row {self.lines[row]}, '}{place}"

    def texts(self, column: int) -> list[str]:
        return self.columns[column].astype(TEXT).tolist()

    def values(self, column: int, words: dict[str, float] = cells.BOOLEANS) -> NDArray[np.float64]:
        """A column's numbers, with NaN for any cell that is neither one nor one of the `words`."""
        if (numbers := self._plain_numbers[column]) is not None:
            return numbers
        texts = self.texts(column)
        known = {x: words.get(x.lower(), cells.number(x)) for x in dict.fromkeys(texts)}
        return np.array([known[text] for text in texts], float)

    @functools.cached_property
    def _plain_numbers(self) -> list[NDArray[np.float64] | None]:
        return list(map(_as_floats, self.columns))

    def numbers(self, column: int, words: dict[str, float] = cells.BOOLEANS) -> NDArray[np.float64]:
        """A column that must hold numbers. Under a title that ends in (%) they are percentages."""
        values = self.values(column, words)
        for row in np.flatnonzero(~np.isfinite(values))[:1].tolist():
            cell = self.texts(column)[row]
            empty = cell in ("", ABSENT)
            found = "is empty" if empty else f"holds {checks.shown(cell)}, not a number"
            raise ValueError(f"{self.where(column, row)} {found}; give a number, or remove the row")
        if not (self.header and cells.is_percent(self.header[column])):
            return values
        texts = self.texts(column)
        if 0 < values.max() <= 1 and not any("%" in text for text in texts):
            raise ValueError(
                f"{self.where(column)} is titled in percent, but holds nothing above 1; remove the "
                "unit if these are fractions, or else write % after each"
            )
        return np.array([cells.number(text.removesuffix("%") + "%") for text in texts], float)

    def probabilities(self, column: int, words: dict[str, float] = cells.BOOLEANS) -> Any:
        """A column that must hold probabilities of success, which may be 0."""
        if self.header and cells.is_loss(self.header[column]):
            raise holds_losses(self.where(column))
        values = self.numbers(column, words)
        for row in np.flatnonzero((values < 0) | (values > 1))[:1].tolist():
            hint = f"; for a percentage write {values[row]:g}%, or end the column's title with (%)"
            raise ValueError(
                f"{self.where(column, row)} is {values[row]:g}, but must be a probability from 0 "
                f"to 1{hint if 1 < values[row] <= 100 else ''}"
            )
        return values

    def places(self, meanings: Sequence[str], wanted: Iterable[str]) -> dict[str, int]:
        """The column that has each of the `wanted` among the columns' `meanings`, if one has."""
        found: dict[str, int] = {}
        for column, meaning in enumerate(meanings):
            if meaning in wanted and found.setdefault(meaning, column) != column:
                first = checks.shown(self.titles[found[meaning]])
                raise ValueError(f"{self.where(column)} repeats column {first}; keep one")
        return found

    def refuse_losses(self) -> None:
        """Refuse the first column whose title speaks of losses."""
        for column, title in enumerate(self.titles):
            if cells.is_loss(title):
                raise holds_losses(self.where(column))

    def refuse_summaries(self, column: int) -> None:
        """Refuse a row of totals or means, by its label in this column or by its lack of one."""
        texts = self.texts(column)
        for label in filter(cells.is_summary, dict.fromkeys(texts[:3] + texts[-20:])):
            raise ValueError(
                f"{self.source}: row {self.lines[texts.index(label)]} is labelled "
                f"{checks.shown(label)}, so it seems to sum up the others; remove it, or rename it"
            )
        if len(texts) > 2 and not texts[-1] and texts.count("") == 1:
            raise ValueError(
                f"{self.source}: row {self.lines[-1]} is the last and the only one without a name "
                "or a time, so it may sum up the others; remove it, or give it one"
            )


def _as_floats(column: NDArray[Any]) -> NDArray[np.float64] | None:
    if column.dtype == TEXT and (np.strings.find(column, "_") >= 0).any():
        return None  # NumPy would read 1_5 as 15.
    try:
        return column.astype(float)
    except ValueError:
        return None


def holds_losses(where: str, remedy: str = "") -> ValueError:
    return ValueError(
        f"{where} seems to hold losses, but probabilities of success are needed; give 1 minus "
        f"each, under another title{remedy}"
    )


def read_table(path: Path, limit: int, is_header: IsHeader, most: Callable[[int], int]) -> Table:
    """The table in a file of at most `limit` bytes.

    Its header is the first row that `is_header`, or else the row of text above the numbers. It may
    have `most(columns)` rows.
    """
    sheet = read_sheet(path, limit)
    sample = list(itertools.islice(sheet.rows, SAMPLE))
    header, start = _layout(path, sheet.delimiter, sample, is_header)
    body = _uncommented(sample[start:])
    if header is not None and _has_row_names(header, body, sheet.delimiter):
        header = ["", *header]
    width = _commonest([len(row.cells) for row in body], 0) if header is None else len(header)
    too_many = ValueError(f"{path} has more rows than the limit of {most(width):,}")
    if sheet.size > most(width) + SAMPLE:
        raise too_many
    like = list(map(cells.is_value, body[0].cells)) if body else []
    parts: list[NDArray[Any]] = [np.empty((0, width), TEXT)]
    lines: list[int] = []
    rows = itertools.chain(sample[start:], sheet.rows)
    while batch := list(itertools.islice(rows, 1 + 20_000 // (width + 1))):
        batch = [row for row in batch if _is_data(path, row, width, like)]
        parts.append(np.array([row.cells for row in batch], TEXT).reshape(len(batch), width))
        lines += [row.line for row in batch]
    if len(lines) > most(width):
        raise too_many
    grid = np.concatenate(parts)
    used = [c for c in range(width) if (header and header[c]) or (grid[:, c] != "").any()]
    if header is None and used:  # An empty column among the others lacks its values.
        used = list(range(used[0], used[-1] + 1))
    kept = None if header is None else [header[c] for c in used]
    return Table(str(path), kept, [grid[:, c] for c in used], lines, sample[: start - bool(header)])


def _uncommented(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not row.is_comment]


def _commonest(items: list[Any], default: Any) -> Any:
    """The last of the most frequent items, since titles come first."""
    return statistics.mode(reversed(items)) if items else default


def _is_data(path: Path, row: Row, width: int, like: list[bool]) -> bool:
    """Whether a row below the header is more than a remark. It is filled up to `width`.

    `like` says which cells of a row of data are values.
    """
    if row.cells[0][:1] in ("#", "%") and row.is_comment:
        found = [cells.is_value(cell.lstrip("#% ")) for cell in row.cells if cell not in ("#", "%")]
        if not any(found) or found[1:] != like[1:] or found[0] < like[0]:
            return False
        raise ValueError(
            f"{path}: row {row.line} starts with #, so it may be a comment or data; remove the "
            "row, or the #"
        )
    if len(row.cells) > width:
        raise ValueError(
            f"{path}: row {row.line} has {len(row.cells)} cells, but the table has {width} "
            "columns; if a comma is a decimal mark, use a point, or put semicolons between columns"
        )
    row.cells.extend([""] * (width - len(row.cells)))
    return True


def _layout(
    path: Path, delimiter: str, sample: list[Row], is_header: IsHeader
) -> tuple[list[str] | None, int]:
    """The header if there is one, and the place in `sample` of the first row below it."""
    # A row's pattern says which of its cells are values. The data has the commonest pattern.
    patterns = [() if row.is_comment else tuple(map(cells.is_value, row.cells)) for row in sample]
    usual = _commonest(list(filter(any, patterns)), ())
    first = patterns.index(usual) if usual else len(sample)
    # The last header above the numbers counts, since a title may be a word such as "PDR".
    for place in (*reversed(range(first)), *range(first, len(sample))):
        if not any(patterns[place]) and is_header(header := _titles(sample[place], delimiter)):
            if place > first and sample[place].line == sample[place - 1].line + 1:
                raise ValueError(
                    f"{path}: row {sample[first].line} is above the header, but looks like the "
                    "rows below it; move it down, or remove it"
                )
            return header, place + 1
    return _layout_by_form(path, delimiter, sample, first, len(usual))


def _layout_by_form(
    path: Path, delimiter: str, sample: list[Row], first: int, width: int
) -> tuple[list[str] | None, int]:
    """`_layout` where no title is known. Goes up from the `first` row that is surely data."""
    start = first
    for place in reversed(range(first)):
        row, body = sample[place], _uncommented(sample[place + 1 :])
        header = _titles(row, delimiter)
        fits = len(header) == width or _has_row_names(header, body, delimiter)
        if row.is_comment and (not fits or _PROSE.search(" ".join(header))):
            continue
        # Too many titles or too few are a fault to report, unless they are a title's words.
        if delimiter != " " and len(header) > 1:
            fits = fits or len(header) > width or " " not in "".join(header)
        has_values = any(map(cells.is_value, header))
        has_date = all(cells.is_date(own.cells[0]) for own in (row, *body[:1]))
        is_numbered = place == first - 1 and _numbers_clients(header, row.is_comment, place == 0)
        if fits and not has_date and (is_numbered or not has_values):
            if place and all(map(_UNITS.fullmatch, header)):
                raise ValueError(f"{path}: row {row.line} seems to hold units; remove it")
            return header, place + 1
        adjoins = place == start - 1 and body and body[0].line == row.line + 1
        if (has_values and len(header) == width) or (adjoins and (has_values or has_date)):
            start = place  # It is a row of data, and if it is faulty it is refused as one.
        elif not adjoins:
            break
    return None, start


def _numbers_clients(header: list[str], is_comment: bool, is_top: bool) -> bool:
    """Whether a row's values are the numbers of clients, as in "time,1,2" or "# 1 2"."""
    values = list(filter(cells.is_value, header))
    if not all(map(str.isdigit, values)):
        return False
    if is_comment or len(values) > 2:
        return True
    return cells.role(header[0]) in ("", "time", "index") and (is_top or len(values) == 2)


def _titles(row: Row, delimiter: str) -> list[str]:
    """A row as a header, less the mark of a comment that NumPy or Octave puts before one."""
    if row.cells[0] in ("#", "%"):
        return row.cells[1:] if delimiter == " " else row.cells
    return [row.cells[0].lstrip("#% ") if row.is_comment else row.cells[0], *row.cells[1:]]


def _has_row_names(header: list[str], body: list[Row], delimiter: str) -> bool:
    """Whether each row starts with a name or a number that has no title, as R writes them."""
    names = [row.cells[0] for row in body]
    if {len(row.cells) for row in body} != {len(header) + 1} or len(set(names)) < len(names):
        return False
    # The extra cell could also come from a space in a name, or from a decimal comma.
    is_named = "names" in map(cells.role, header)
    if not all(map(str.isdigit, names)):
        return not any(map(cells.is_value, names)) and not is_named
    found = {cell for row in body for cell in row.cells[1:]}
    outcomes = found <= {"0", "1", "TRUE", "FALSE"} and max(map(int, names)) > 1 and not is_named
    return delimiter != "," or outcomes or "." in "".join(found)
