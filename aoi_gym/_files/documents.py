"""TOML and JSON files."""

import json
import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._files import cells
from aoi_gym._files.text import read_text

JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")


def read_document(path: Path, limit: int) -> Any:
    """Whatever a JSON file holds, or under any other extension a TOML file."""
    return parse_document(path, read_text(path, limit))


def parse_document(path: Path, text: str) -> Any:
    """`read_document` of this text. A JSON object on each line gives a list of them."""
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
        raise ValueError(f"{path} is not valid {kind}: {error}{_advice(error, kind)}") from None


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


def _advice(error: ValueError, kind: str) -> str:
    if not isinstance(error, json.JSONDecodeError | tomllib.TOMLDecodeError):
        return ""
    last = ", and remove the comma after a last item and any comment" if kind == "JSON" else ""
    return (
        "; put text in straight quotes, a percentage too, write 0.5 with its 0 and a point, and "
        f"write a path with / in place of \\{last}"
    )
