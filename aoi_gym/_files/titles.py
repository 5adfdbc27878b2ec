"""What the title of a column in a trace or a log says that it holds."""

import re

from aoi_gym._files import cells

_LOSS = (
    "loss|losses|lost|packetloss|lossrate|error|errors|err|errorrate|fail|fails|failed|failure|"
    "failures|drop|drops|dropped|outage|outages|erasure|erasures|erased|miss|missed|missing|"
    "collision|collisions|collided|corrupt|corrupted|timeout|timeouts|nack|nak|unacked|"
    "undelivered|unsuccessful|per|plr|ber|fer|bler|tbler|ploss|perr|pout|verlust|fehler"
)
_DELIVERY = (
    "success|successes|successful|succeeded|succ|delivered|delivery|received|reception|recv|rcvd|"
    "ack|acked|acknowledged|ok|decoded|correct|pdr|prr|psr"
)
_LOSSES = re.compile(rf"\b(?:{_LOSS}|(?:not|no) (?:{_DELIVERY}))\b")
_NO_LOSSES = re.compile(
    rf"\b(?:(?:no|not|without) (?:{_LOSS})|(?:{_LOSS}) free)\b"
    r"|(?<=\w )per (?:slot|frame|packet|second|sec|s|cent|link|client|node|attempt|burst|row)\b"
)
_MEASURES = "delay latency rtt jitter rssi rsrp snr sinr lqi cqi throughput goodput bytes aoi"
SENDERS = ("src", "source", "sender", "tx", "transmitter", "from")
RECEIVERS = ("dst", "dest", "destination", "receiver", "rx", "to", "target")
_LINKS = "ue sta station mote peer neighbor neighbour terminal host rnti imsi mac ip addr address"
_CLOCKS = "time timestamp datetime date simtime walltime clock elapsed sec secs seconds ms zeit"
_SLOTS = "t ts tti tick ticks round subframe iteration iter cycle burst now temps tempo tiempo"
_DEFAULT = re.compile(r"(?:V|Var|X|f|col|column_?)?\d+", re.IGNORECASE)
_TIME_UNIT = re.compile(r"[(\[](s|ms|us|µs|sec|min|h)[)\]]$")


def words(title: str) -> list[str]:
    """The words of a title in lower case, without digits: per and node for "PER_node7"."""
    return re.findall(r"[^\W\d_]+", cells.keyword(title))


def _only(title: str, main: list[str], beside: str) -> bool:
    """Whether a title has a `main` word, and else only words `beside`. A digit marks a client."""
    found = set(cells.header_word(title).split("_"))
    return not found.isdisjoint(main) and found <= {*main, *beside.split()}


def is_loss(title: str) -> bool:
    """Whether a title such as "PER_a" or "not received" speaks of losses."""
    title = re.sub(r"(?<=[ (\[])per(?= +[a-z])|[(\[]1 ?[-−].*", "", title)  # "p (1 − PER)"
    return _LOSSES.search(_NO_LOSSES.sub("", " ".join(words(title)))) is not None


def is_measure(title: str) -> bool:
    """Whether a title such as "delay_a" speaks of a quantity that is no probability."""
    return not set(words(title)).isdisjoint(_MEASURES.split())


def is_delivery(title: str) -> bool:
    """Whether a title such as "ack" or "delivery ratio" says that 1 is a success."""
    beside = (
        "is was packet pkt frame rx tx crc harq mac phy link rate ratio prob probability flag mean"
    )
    return cells.field_of(title) == "success" or _only(title, _DELIVERY.split("|"), beside)


def is_outcome(title: str) -> bool:
    """Whether a title names a transmission's outcome, perhaps without saying which way round."""
    neutral = _only(title, ["outcome", "result", "value", "status"], "packet tx rx")
    return neutral or is_delivery(title) or is_loss(title)


def is_link(title: str) -> bool:
    """Whether a title such as "ue" or "dst_addr" says that its column names links."""
    links = ["name", *cells.LABELS, *SENDERS, *RECEIVERS, *_LINKS.split()]
    return _only(title, links, "id no nr num number index idx")


def is_clock(title: str) -> bool:
    """Whether a title such as "simTime" can mean nothing but the time."""
    beside = "sim simulation unix utc local wall stamp rx tx start s us ns"
    return _only(title, _CLOCKS.split(), beside)


def is_index(title: str) -> bool:
    """Whether a title says that its column numbers or times the rows."""
    return cells.is_index(title) or is_clock(title) or _TIME_UNIT.search(title) is not None


def may_be_time(title: str) -> bool:
    """Whether a title such as "t" or "recv_time" means the time, if the values bear that out."""
    found = words(title)
    timed = not set(found).isdisjoint([*_CLOCKS.split(), "slot"])
    return is_index(title) or timed or _only(title, _SLOTS.split(), " ".join(cells.CLOCK_UNITS))


def is_default(title: str | None) -> bool:
    """Whether a title is absent, or is one that R, MATLAB or a data frame made up."""
    return title is None or _DEFAULT.fullmatch(title) is not None
