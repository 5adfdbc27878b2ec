"""A file's text, whatever its encoding and line ends."""

import math
import re
import unicodedata
from pathlib import Path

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
