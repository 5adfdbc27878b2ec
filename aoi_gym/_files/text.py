"""A file's text, whatever its encoding and line ends, and the TOML or JSON document in it."""

import json
import math
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._files import cells

MEGABYTE = 1_000_000
_WIDE, _NARROW = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"], ["utf_8", "cp1252"]
# Control characters are a binary file's, and a run of accents is another script's code page.
_BINARY, _OTHER_SCRIPT = re.compile("[\0-\x08]"), re.compile("[À-ÿ]{5}")


def read_bytes(path: Path, limit: int) -> bytes:
    """A file of at most `limit` bytes."""
    try:
        if (size := path.stat().st_size) <= limit:
            with path.open("rb") as file:
                data = file.read(size or limit + 1)  # A pipe has no size.
            size = len(data)
    except FileNotFoundError:
        raise ValueError(f"{path}: no such file; check the name and the folder") from None
    except OSError as error:
        reason = "it is a folder" if path.is_dir() else error.strerror or error
        raise ValueError(f"cannot read {path}: {reason}") from None
    if size > limit:
        raise ValueError(f"{path} is larger than the limit of {limit / MEGABYTE:,g} MB")
    return data


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with "\\n" for line ends and plain spaces."""
    from charset_normalizer import from_bytes

    data = read_bytes(path, limit)
    fitting = from_bytes(data, threshold=math.inf, cp_isolation=_WIDE if 0 in data else _NARROW)
    # The library's own choice takes some short UTF-8 files for Windows-1252.
    best = min(fitting, key=lambda match: match.encoding == "cp1252", default=None)
    text = "\0" if best is None else str(best)
    other = best is not None and best.encoding == "cp1252" and _OTHER_SCRIPT.search(text)
    if other or _BINARY.search(text, 0, 1000) or (0 in data and not re.search("[ -~]{3}", text)):
        raise ValueError(
            f"{path} is not text in UTF-8, UTF-16, UTF-32 or Windows-1252; save it as UTF-8, or if "
            "it is compressed or binary, as CSV"
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "")
        text = text.replace("\xa0", " ").replace("\u202f", " ")
    if not text or text.isspace():
        raise ValueError(f"{path} is empty")
    return re.sub(r"(?m)^```\w* *$", "", text) if re.match(r"\s*```", text) else text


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
