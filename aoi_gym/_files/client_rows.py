"""The header and the cells of a delimited file with one row for each client."""

import csv
import itertools
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from aoi_gym import _checks as checks
from aoi_gym._files import cells, table, titles
from aoi_gym._files.cells import field_of
from aoi_gym._files.table import Row

WHOLE_NETWORK = ("slots_per_frame", "buffer", "knowledge", "cost", "channels", "trace", "frames")
_SETTING = re.compile(r"(\D+?)[\s=:,\[]+-?\.?\d[\d.e%]*(?:[\s,;\]]|$)")
_BATCH = 500  # Rows are turned into columns before the garbage collector has to look at them.


class ClientTable(NamedTuple):
    source: str  # What a message begins with.
    header: list[str]
    columns: list[list[str]]
    row_number: Callable[[int], int]  # What the user calls each client's row.

    def row(self, client: int) -> str:
        """Where a client is, to start a message."""
        return f"{self.source}: row {self.row_number(client)}"


def read_table(path: Path, text: str, fields: Collection[str]) -> ClientTable:
    """The table in a file, whose columns may hold these `fields`."""
    header, delimiter, start = _find_header(path, text, fields)

    def row(client: int) -> Row:
        return next(itertools.islice(table.rows(path, text, delimiter, start), client, None))

    columns: list[list[str]] = [[] for _ in header]
    try:
        if text.count("\n") >= checks.MAX_CLIENTS:
            filled = filter(str.strip, map("".join, table.reader(text, delimiter, start)))
            if any(itertools.islice(filled, checks.MAX_CLIENTS, checks.MAX_CLIENTS + 1)):
                raise too_many(path)
        source = table.reader(text, delimiter, start)
        while batch := list(itertools.islice(source, _BATCH)):
            batch = [found for found in batch if "".join(found).strip()]
            if set(map(len, batch)) != {len(header)}:
                for i, found in enumerate(batch, len(columns[0])):
                    if "".join(found[len(header) :]).strip():
                        if found[0].startswith("#"):
                            raise table.may_be_comment(path, row(i).line, "a client")
                        raise table.too_wide(path, row(i), len(header))
                    found[:] = (found + [""] * len(header))[: len(header)]
            for column, values in zip(columns, zip(*batch, strict=True), strict=False):
                column += [value.strip(" \t\n\0") for value in values]
    except csv.Error:
        for _ in table.rows(path, text, delimiter, start):  # This names the row.
            pass
        raise
    if len(header) == 1:
        columns[0] = [cell.rstrip(",") for cell in columns[0]]
    if "\n#" in "\n" + "\n".join(columns[0]):
        marked = [i for i, cell in enumerate(columns[0]) if cell.startswith("#")]
        # "#3" is a name, as is any if all start so.
        for i in marked if len(marked) < len(columns[0]) else []:
            if not columns[0][i].lstrip("# ").isdigit():
                raise table.may_be_comment(path, row(i).line, "a client")
        columns[0] = [cell.removeprefix("# ") for cell in columns[0]]
    return ClientTable(str(path), header, columns, lambda client: row(client).line)


def too_many(source: object) -> ValueError:
    return ValueError(f"{source} has more clients than the limit of {checks.MAX_CLIENTS:,}")


def _find_header(path: Path, text: str, known: Collection[str]) -> tuple[list[str], str, int]:
    """The first row that has a success column, the delimiter, and the line below that row."""
    likeliest = table.find_delimiter(text)
    names = {*known, "names", *cells.LABELS}
    for delimiter in dict.fromkeys([likeliest, "\t", ";", ",", " "]):
        sample = list(map(table.stripped, table.sample(path, text, delimiter)))
        for i, row in enumerate(sample):
            fields = [field_of(cell.lstrip("#") or cell) for cell in row.cells]
            # Split at its spaces, a title may hold the word "success" too.
            titled = delimiter == " " and sum(map(names.__contains__, fields)) <= len(fields) / 2
            if "success" not in fields or titled:
                continue
            _refuse_settings(path, sample[:i], known)
            header = _aligned(text, delimiter, row.cells, sample[i + 1 :])
            if len(header) == 1 and delimiter != "\t":
                delimiter = ";"  # With one column, a comma can only be a decimal mark.
            return header, delimiter, row.line + 1 + "".join(row.cells).count("\n")
    sample = table.sample(path, text, likeliest)
    first = max(sample[:10], key=lambda row: len(row.cells), default=Row(1, []))
    raise no_success(str(path), f"row {first.line} holds", first.cells)


def no_success(source: str, holder: str, header: list[str]) -> ValueError:
    start = f"{source} has no column called success (or p); {holder} {checks.shown(header)}. "
    if losses := next(filter(titles.is_loss, header[:100]), None):
        return ValueError(
            f"{start}{checks.shown(losses)} seems to hold losses: give 1 minus each probability, "
            "in a column called success"
        )
    return ValueError(
        f"{start}Give a header such as name,success,weight and one row for each client. A file "
        "with one column for each client is a trace: pass it as one"
    )


def _aligned(text: str, delimiter: str, header: list[str], body: list[Row]) -> list[str]:
    """A title for each cell: less the mark of a comment, and with one for R's row names."""
    if header[0] in ("#", "%") and {len(row.cells) for row in body} == {len(header) - 1}:
        return header[1:]
    header = [header[0].lstrip("#") or header[0], *header[1:]]
    if not table.has_row_names(text, header, body):
        return header
    # The extra cell could also come from a space in a name, or from a decimal comma.
    first, second = body[0].cells[:2]
    quoted = table.starts_quoted(text, body[0])
    named = field_of(header[0]) == "names" or cells.is_label(field_of(header[0]))
    split_number = delimiter == "," and second.isdigit()
    if split_number and (named or (first.isdigit() and not quoted)):
        return header
    return header if named and not (quoted or first.isdigit()) else ["", *header]


def _refuse_settings(path: Path, above: list[Row], known: Collection[str]) -> None:
    """A title is skipped, but a line such as "slots_per_frame,2" was meant to count."""
    for row in above:
        word = row.cells[0].lstrip("# ").replace(":", "=").partition("=")[0]
        if field_of(word) in WHOLE_NETWORK:
            raise not_per_client(f"{path}: row {row.line}", field_of(word))
        setting = _SETTING.match(" ".join(row.cells).lstrip("# ")[:200])
        # "Success rate: 70%" above a success column is a remark on it.
        if setting and (field := field_of(setting[1])) in known and field != "success":
            raise ValueError(
                f"{path}: row {row.line} sets {field} above the header; remove the row, and give "
                f"{field} a column"
            )


def not_per_client(where: str, field: str) -> ValueError:
    return ValueError(
        f"{where} sets {field}, which a table of clients cannot hold; remove it, and give it as "
        "an option of the command or function, or at the top of a TOML file"
    )
