"""The form of one typed value: a number, a date, or a keyword."""

import functools
import re
import unicodedata

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,4}))? ?(%?)")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|\?|#.+[!?a]", re.IGNORECASE)
_DATE = re.compile(
    r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\d[- ][A-Za-z]{3}[- ]\d|[A-Za-z]{3} \d\d?, \d{4}"
    r"|^\+\d[\d.e+]*[mun]?s$"  # As ns-3 prints a time.
)
BOOLEANS = {"true": 1.0, "false": 0.0}


@functools.lru_cache(maxsize=4096)
def number(cell: str) -> float | None:
    """The value of "0.5", "0,5", "5e-1" or "50%"; None for anything else."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    match = _NUMBER.fullmatch(text.strip().lower().replace(",", "."))
    if match is None:
        return None
    digits, exponent, percent = match.groups()
    # Moving the exponent makes 10.4% the same float as 0.104; dividing by 100 does not.
    return float(f"{digits}e{int(exponent or 0) - 2 * len(percent)}")


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or stands in place of one as TRUE or NaN does."""
    return number(cell) is not None or cell.lower() in BOOLEANS or bool(_MISSING.fullmatch(cell))


def is_date(cell: str) -> bool:
    """Whether a cell is a date or a time of day."""
    return _DATE.search(cell) is not None


def label(cell: str) -> int | str:
    """A node's or a link's name. A whole number may be written as a float, as NumPy does."""
    if re.fullmatch(r"0|-?[1-9]\d{0,17}", cell):
        return int(cell)
    # "1.10" is left alone: it may name another than "1.1".
    whole = re.fullmatch(r"-?\d{1,15}[.,]0+|-?\d[.,]\d+[eE]\+\d\d", cell) and number(cell)
    return int(whole) if isinstance(whole, float) and whole.is_integer() else cell


def keyword(text: str) -> str:
    """`text` in lower case, its words joined by underscores: "Initial Age" is initial_age."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return "_".join(re.findall(r"[^\s_.:-]+", text.lower()))
