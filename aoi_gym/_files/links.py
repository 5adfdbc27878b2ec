"""The links of a graph, from a table with one row for each, or from GraphML or GML."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from aoi_gym import _checks as checks
from aoi_gym._files import cells
from aoi_gym._files.table import Table
from aoi_gym._files.text import read_text

MAX_LINKS = 50_000
GRAPHS = (".graphml", ".gml")
COLUMNS = ("sender", "receiver", "success")
_SETTINGS = ("weights", "flow", "flows", "interference", "routing")


def is_header(row: list[str]) -> bool:
    return set(COLUMNS) <= set(map(cells.role, row[:100]))


def link_triples(table: Table) -> list[tuple[int | str, int | str, float]]:
    """The (sender, receiver, success) of each row. A loop, or a success of 0, is no link."""
    *ends, success = _places(table)
    if not len(table.lines):
        raise ValueError(f"{table.source} has a header but no links; add one row for each link")
    for column in ends:
        table.refuse_summaries(column)
        for row, cell in enumerate(table.texts(column)):
            if cell.lower() in ("", "nan", "n/a", "#n/a", "null"):
                raise ValueError(f"{table.where(column, row)} names no node; give one there")
    pairs = list(zip(*(map(cells.label, table.texts(column)) for column in ends), strict=True))
    rows = [row for row, (sender, receiver) in enumerate(pairs) if sender != receiver]
    if not rows:
        raise ValueError(f"{table.source} has no links, but only loops")
    kept = Table(
        table.source, table.header, [c[rows] for c in table.columns], [table.lines[r] for r in rows]
    )
    links, seen = [], dict[Any, int]()
    for row, value in zip(rows, kept.probabilities(success, {}).tolist(), strict=True):
        if seen.setdefault(pairs[row], row) != row:
            raise ValueError(
                f"{table.source}: the link from {' to '.join(map(checks.shown, pairs[row]))} is "
                f"repeated, in rows {table.lines[seen[pairs[row]]]} and {table.lines[row]}; if the "
                "file is a log, reduce it to one row for each link"
            )
        links += [(*pairs[row], value)] if value else []
    if not links:
        raise ValueError(f"{table.source} has no links, but only probabilities of 0")
    with checks.prefixed(table.source):
        refuse_lookalikes(node for link in links for node in link[:2])
    return links


def _places(table: Table) -> list[int]:
    """The columns of the sender, the receiver and the success. With no header they come so."""
    if table.header is None and len(table.columns) == 3:
        return [0, 1, 2]
    roles = list(map(cells.role, table.titles))
    if not is_header(table.titles):
        table.refuse_losses()
        found = checks.shown(table.header) if table.header else "no header, nor three columns"
        raise ValueError(
            f"{table.source} needs the columns sender, receiver and success (or src, dst and pdr) "
            f"to be a table of links, but has {found}"
        )
    above = [
        (f"{table.source}: row {row.line}", re.split("[=:]", row.cells[0])[0])
        for row in table.above
        if len(row.cells) > 1 or re.search("[=:]", row.cells[0])
    ]
    for where, title in [*above, *((table.where(c), t) for c, t in enumerate(table.titles))]:
        if (field := cells.field_of(title.lstrip("# "))) in _SETTINGS:
            raise ValueError(
                f"{where} sets {field}, which is not a property of a link; remove it, and give it "
                "as an option or in a TOML file"
            )
    for column, role in enumerate(roles):
        if role not in (*COLUMNS, "", "index", "time", "notes"):
            warnings.warn(f"{table.where(column)} is unknown, and was skipped", stacklevel=2)
    places = table.places(roles, COLUMNS)
    return [places[name] for name in COLUMNS]


def refuse_lookalikes(nodes: Iterable[Any]) -> None:
    """Two spellings of one node would quietly cut the graph there."""
    first: dict[str, str] = {}
    for node in dict.fromkeys(map(str, nodes)):
        plain = " ".join(unicodedata.normalize("NFKC", node).casefold().split())
        if (other := first.setdefault(plain.rstrip(".").lstrip("#0"), node)) != node:
            raise ValueError(
                f"{checks.shown(other)} and {checks.shown(node)} may be one node or two; spell one "
                "node one way, or give two nodes names that differ by more"
            )


def graph_records(path: Path, limit: int) -> list[dict[str, Any]]:
    """A record for each direction of each edge in a GraphML or GML file."""
    import networkx as nx

    text, is_gml = read_text(path, limit), path.suffix.lower() == ".gml"
    try:
        graph = nx.parse_gml(text, label=None) if is_gml else nx.parse_graphml(text)
    except (nx.NetworkXError, ParseError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is not valid {'GML' if is_gml else 'GraphML'}: {error}") from None
    names = {node: label if is_gml else node for node, label in graph.nodes(data="label")}
    records = []
    for one, other, own in graph.edges(data=True):
        values = graph.graph.get("edge_default", {}) | own
        kept = {k: v for k, v in values.items() if cells.role(k) == "success" or cells.is_loss(k)}
        if not kept:
            raise ValueError(
                f"{path}: an edge has {checks.shown(list(values))} but no attribute called success "
                "(or pdr); give every edge its probability of success under that name"
            )
        ends = [node if names[node] is None else names[node] for node in (one, other)]
        for sender, receiver in [ends] if graph.is_directed() else [ends, ends[::-1]]:
            records.append({"sender": sender, "receiver": receiver} | kept)
    return records
