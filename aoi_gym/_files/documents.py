"""TOML and JSON files."""

import json
import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._files import cells

JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")


def parse_document(path: Path, text: str) -> Any:
    """Whatever a JSON file holds, or under any other extension a TOML file.

    A JSON object on each line gives a list of them.
    """
    kind = "JSON" if path.suffix.lower() in JSON_SUFFIXES else "TOML"
    if kind == "JSON" and re.match(r"\s*\{.*\} *\n\s*\{", text):
        text = "[" + re.sub(r"\}(?= *\n\s*\{)", "},", text) + "]"
    try:
        if kind == "JSON":
            return json.loads(text, object_pairs_hook=_once_each)
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply to be read") from None
    except ValueError as error:
        raise ValueError(f"{path} is not valid {kind}: {error}{_advice(text, error)}") from None


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    return result if len(result) == len(pairs) else renamed(pairs, str)


def renamed(pairs: Iterable[tuple[str, Any]], rename: Callable[[str], str]) -> dict[str, Any]:
    """`pairs` under their new names, none of which may come twice."""
    result = {}
    for key, value in pairs:
        if (name := rename(key)) in result:
            raise ValueError(f"{checks.shown(name)} is given twice; keep one")
        result[name] = value
    return result


def as_numbers(value: Any) -> Any:
    """`value` with each text such as "0.5" or "50%" as its number, in nested lists too."""
    if isinstance(value, list):
        plain = set(map(type, value)) <= {float, int}
        return value if plain else [as_numbers(item) for item in value]
    # A comma in quotes may be a decimal mark, a separator of thousands or a list.
    if isinstance(value, str) and "," not in value and (number := cells.number(value)) is not None:
        return int(value) if value.isdecimal() else number
    return value


def _advice(text: str, error: ValueError) -> str:
    """The line at fault, and the remedy if it is a usual slip."""
    position = re.search(r"line (\d+),? column (\d+)", str(error))
    if position is None:
        return ""
    number, column = map(int, position.groups())
    lines = text.split("\n", number)
    line = lines[number - 1][max(column - 80, 0) : column + 80].strip()
    before = "".join([*lines[max(number - 3, 0) : number - 1], lines[number - 1][: column + 1]])
    slips = [
        (re.search("[“”‘’]", line), "use straight quotes"),
        ("\\" in line, "write a path with / in place of \\"),
        (re.search(r",\s*[\]}]", before[-200:]), "remove the comma after the last item"),
        (line.startswith(("//", "/*", "#")), "remove the comment"),
        (re.search(r"\d ?%", line), 'put a percentage in quotes, as in "50%"'),
        (re.search(r"= *\d+,\d", line), "use a decimal point, and brackets around a list"),
        (re.search(r"[=\[,] *\.\d", line), "write 0.5 in place of .5"),
        (re.search(r"= *\[? *[A-Za-z]", line), "put text in quotes"),
    ]
    remedy = next((f"; {remedy}" for found, remedy in slips if found), "")
    return f", in {checks.shown(line)}{remedy}"
