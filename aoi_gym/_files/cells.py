"""What one typed value means: a number, or the name of a field."""

import functools
import re
import unicodedata

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,4}))? ?(%?)")
_UNIT = re.compile(r"\s*(?:[(\[][^()\[\]]*[)\]]|%)$")
_DATE = re.compile(
    r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\d[- ][A-Za-z]{3}[- ]\d|[A-Za-z]{3} \d\d?, \d{4}"
    r"|^\+\d[\d.e+]*[mun]?s$"  # As ns-3 prints a time.
)
_ADDRESS = re.compile(r"\d+(\.\d+){3}(:\d+)?|\w\w([:-]\w\w){5,}|.*::.*")
BOOLEANS = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|-+|\?|#.+[!?a]", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")

_SYNONYMS = {
    "success": "p p_i probability success_probability success_prob success_rate p_success pdr",
    "weights": "weight alpha alpha_i α α_i w",
    "names": "name",
    "initial_ages": "initial_age",
    "slots_per_frame": "t",
    "arrivals": "arrival arrival_rate lambda lambda_i λ λ_i",
    "correlation": "rho ρ",
    "transmission_cost": "transmission_costs",
    "deadline": "deadlines",
}
_FIELDS = {word: field for field, words in _SYNONYMS.items() for word in words.split()}

_INDEX = (
    "# no nr num number index idx id row unnamed slot step frame sample seq sequence asn "
    "time timestamp datetime date timeslot timestep sec seconds ms elapsed epoch"
)
_INDEX_WORDS = set(_INDEX.split())
NOTE_WORDS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
_SUMMARIES = "total totals sum mean average avg median overall std stdev stddev minimum maximum"
_SUMMARY_WORDS = set(_SUMMARIES.split())
# A quick test that every summary passes, for a column of a million names.
SUMMARY_START = re.compile(rf"[\s_.:-]*(grand|{_SUMMARIES.replace(' ', '|')})", re.IGNORECASE)
# Headers that name the clients where no column is called "name".
LABELS = ("client", "node", "link", "label", "sensor", "device", "user", "source", "receiver")
_CLOCK = (
    "s sec secs second seconds ms msec millisecond milliseconds us μs ns "
    "min mins minute minutes h hr hrs hour hours day days"
)
CLOCK_UNITS = set(_CLOCK.split())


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


def is_date(cell: str) -> bool:
    """Whether a cell is a date or a time of day, and not a network address that resembles one."""
    return _DATE.search(cell) is not None and _ADDRESS.fullmatch(cell) is None


def kind(cell: str) -> str:
    """One of "number" (or what stands in place of one), "date", "text" and "empty"."""
    if number(cell) is not None or cell.lower() in BOOLEANS or _MISSING.fullmatch(cell):
        return "number"
    return "empty" if not cell else "date" if is_date(cell) else "text"


def may_be_thousands(cell: str) -> bool:
    """Whether the mark in `cell` could separate thousands, as in "1,500" or "1.500"."""
    return _GROUPED.fullmatch(cell) is not None


def keyword(text: str) -> str:
    """`text` in lower case, its words joined by underscores: "Initial Age" is initial_age."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return "_".join(re.findall(r"[^\s_.:-]+", text.lower()))


def header_word(header: str) -> str:
    """The keyword of a column's header, less any unit in brackets."""
    return keyword(_UNIT.sub("", header))


def is_index(header: str) -> bool:
    """Whether a header says that its column numbers or dates the rows."""
    words = header_word(header).split("_")
    return words[0] in ("time", "timestamp", "unnamed") or set(words) <= _INDEX_WORDS


def is_plain_index(header: str) -> bool:
    """Whether an index's header can mean nothing else, as "time limit" can."""
    words = set(header_word(header).split("_"))
    return "unnamed" in words or words <= {*_INDEX_WORDS, *CLOCK_UNITS, "stamp", "utc", "unix"}


def is_note(header: str) -> bool:
    """Whether a header says that its column holds remarks."""
    return header_word(header) in NOTE_WORDS


def is_label(field: str) -> bool:
    """Whether a column such as client or node_id names the clients."""
    return field.removesuffix("_id").removesuffix("_name") in LABELS


def is_summary(text: str) -> bool:
    """Whether a label such as "Total" or "mean success" says that it sums up the others."""
    first, _, rest = keyword(text).removeprefix("grand_").partition("_")
    return first in _SUMMARY_WORDS and field_name(rest) in ("", "success", *_SUMMARY_WORDS)


def unit_words(header: str) -> set[str]:
    """The words in the brackets that end a header: ms for "deadline (ms)"."""
    unit = _UNIT.search(header)
    return set(re.findall(r"[^\W\d_]+", keyword(unit[0]))) if unit else set()


def field_name(word: str) -> str:
    """The `Network` field that a keyword stands for, such as weights for alpha; else `word`."""
    return _FIELDS.get(word, word)


def field_of(header: str) -> str:
    """The `Network` field that a column's header stands for."""
    return field_name(header_word(header))
