"""A graph as a table with one row for each directed link."""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path

from aoi_gym import _checks as checks
from aoi_gym._files import cells, table, titles
from aoi_gym._files.table import Row

MAX_LINKS = 50_000
_COLUMNS = ("sender", "receiver", "success")
_SYNONYMS = {
    "sender": "src source from tx transmitter",
    "receiver": "dst dest destination destinations to rx target",
    "success": "prr delivery_ratio packet_delivery_ratio reliability",
}
_COLUMN_OF = {word: column for column, words in _SYNONYMS.items() for word in words.split()}
_SETTING = re.compile(r"[#\s]*(interference|routing|flows?)\s*[=:]", re.IGNORECASE)
# A whole number as a program writes a float. "1.10" is left alone: it may name another than "1.1".
_WHOLE_FLOAT = re.compile(r"-?\d{1,15}[.,]0+|-?\d[.,]\d+e\+\d\d", re.IGNORECASE)


def read_links(path: Path, text: str) -> list[tuple[int | str, int | str, float]]:
    """The (sender, receiver, success) of each row."""
    header, rest = _find_header(path, text)
    body = list(itertools.islice(rest, MAX_LINKS + 1))
    if not body:
        raise ValueError(f"{path} has a header but no links; add one row for each link")
    if len(body) > MAX_LINKS:
        raise ValueError(f"{path} has more links than the limit of {MAX_LINKS:,}")
    marked = [row for row in body if row.cells[0].startswith("#")]
    if 0 < len(marked) < len(body):
        raise table.may_be_comment(path, marked[0].line, "a link")
    body = [table.stripped(row) for row in body]
    # A decimal comma adds a cell to each row too, and leaves only digits in the last.
    if table.has_row_names(text, header, body) and not all(r.cells[-1].isdigit() for r in body):
        header = ["", *header]
    sender, receiver, success = _assign(path, header)
    links = []
    seen: dict[tuple[int | str, int | str], int] = {}
    for row in body:
        if len(row.cells) > len(header):
            raise table.too_wide(path, row, len(header))
        row.cells.extend([""] * (len(header) - len(row.cells)))
        ends = _node(path, header, row, sender), _node(path, header, row, receiver)
        link = f"the link from {checks.shown(ends[0])} to {checks.shown(ends[1])}"
        if ends[0] == ends[1]:
            raise ValueError(f"{path}: in row {row.line}, {link} is a loop; remove the row")
        if seen.setdefault(ends, row.line) != row.line:
            raise ValueError(
                f"{path}: {link} is repeated, in rows {seen[ends]} and {row.line}; if the file is "
                "a log, reduce it to one row for each link"
            )
        links.append((*ends, _success(path, header, row, success)))
    nodes = [node for ends in seen for node in ends]
    lone = [str(node) for node in nodes[-2:] if nodes.count(node) == 1]
    table.refuse_summary(path, Row(body[-1].line, lone))
    _warn_of_lookalikes(path, nodes)
    return links


def link_column(header: str) -> str:
    """Which of sender, receiver and success a header stands for; else its keyword."""
    word = cells.header_word(str(header).lstrip("# "))
    word = re.sub(r"_(node|id|name|node_id)$|^(mean|avg|average|link)_", "", word)
    return _COLUMN_OF.get(word) or cells.field_name(word)


def _find_header(path: Path, text: str) -> tuple[list[str], Iterator[Row]]:
    """The first row that names all three columns, and the rows below it."""
    likeliest = table.find_delimiter(text)
    for delimiter in dict.fromkeys([likeliest, "\t", ";", ",", " "]):
        rows, above = table.rows(path, text, delimiter), []
        for row in map(table.stripped, itertools.islice(rows, table.SAMPLE_ROWS)):
            if not set(_COLUMNS) <= set(map(link_column, row.cells)):
                above.append(row)
                continue
            for line, title in above:
                if setting := _SETTING.match("=".join(title)):
                    raise ValueError(
                        f"{path}: row {line} sets {setting[1].lower()}, which a table of links "
                        "cannot hold; remove the row, and give it as an option or in a TOML file"
                    )
            return row.cells[delimiter == " " and row.cells[0] == "#" :], rows
    first = next(table.rows(path, text, likeliest), Row(1, []))
    raise ValueError(
        f"{path} needs the columns sender, receiver and success (or src, dst and pdr) to be a "
        f"table of links, but row {first.line} holds {checks.shown(first.cells)}"
    )


def _assign(path: Path, header: list[str]) -> list[int]:
    """The places of the three columns. Any other is a measurement or a remark, and is reported."""
    names = [link_column(title) for title in header]
    for place, (name, title) in enumerate(zip(names, header, strict=True)):
        where = f"{path}: column {checks.shown(title)}"
        if name in _COLUMNS and names.index(name) < place:
            raise ValueError(f"{where} repeats column {header[names.index(name)]!r}; keep one")
        if name == "success" and any(map(titles.is_loss, cells.unit_words(title))):
            raise table.holds_failures(where)
        if name in ("weights", "flow", "flows", "interference", "routing"):
            raise ValueError(
                f"{where} is not a property of a link; remove it, and give it as an option or in "
                "a TOML file"
            )
        harmless = not name or cells.is_note(title) or cells.is_plain_index(title)
        if name not in _COLUMNS and not harmless:
            warnings.warn(f"{where} is unknown, and was skipped", stacklevel=2)
    return [names.index(name) for name in _COLUMNS]


def _node(path: Path, header: list[str], row: Row, column: int) -> int | str:
    cell = row.cells[column].strip()
    if not cell:
        table.refuse_summary(path, row)
    if cell.lower() in ("", "nan", "n/a", "#n/a", "null"):
        where = table.place(path, row.line, header, column)
        raise ValueError(f"{where} names no node; give one there, or remove the row")
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", cell):
        return int(cell)
    number = cells.number(cell) if _WHOLE_FLOAT.fullmatch(cell) else None
    return int(number) if number is not None and number.is_integer() else cell


def _success(path: Path, header: list[str], row: Row, column: int) -> float:
    cell, where = row.cells[column], table.place(path, row.line, header, column)
    percent = "%" in header[column] or bool(cells.unit_words(header[column]) & {"percent", "pct"})
    value = cells.number(cell.removesuffix("%") + "%" if percent else cell)
    if value is None:
        raise table.not_a_number(where, cell)
    try:
        return checks.probability("", value)
    except ValueError as error:
        hint = table.percent_hint(value) if value else "; leave out a link that never succeeds"
        raise ValueError(f"{where}{error}{hint}") from None


def _warn_of_lookalikes(path: Path, nodes: list[int | str]) -> None:
    """Two spellings of one node would quietly cut the graph there."""
    first: dict[str, int | str] = {}
    for node in nodes:
        plain = unicodedata.normalize("NFKC", re.sub(r"\x1b\[[\d;]*m", "", str(node))).casefold()
        other = first.setdefault(" ".join(plain.split()).rstrip(".").lstrip("0"), node)
        if other != node:
            warnings.warn(
                f"{path}: {checks.shown(other)} and {checks.shown(node)} were read as two nodes; "
                "if they are one, spell it one way",
                stacklevel=2,
            )
            return
