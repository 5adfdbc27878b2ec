"""The flags that commands share, and how they read a network, check a path and report.

Anything slow to import is imported inside a function, so that `--help` answers at once.
"""

import contextlib
import json
import os
import shutil
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from aoi_gym import _checks as checks
from aoi_gym._evaluation.tables import Table, json_text
from aoi_gym._evaluation.text import terminal
from aoi_gym._experiments.networks import DEFINING_FIELDS, load_network, nested
from aoi_gym._problem import AnyNetwork
from aoi_gym._progress import showing_progress

POLICY_HELP = (
    "A baseline's or a shipped agent's name, a run folder, a Stable-Baselines3 zip, "
    "module:name or file.py:name."
)

NetworkArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="NETWORK",
        show_default=False,
        help="A scenario's name or id, a CSV, TOML or JSON file, or file.py:name. Optional with "
        "--trace.",
    ),
]
SlotsOption = Annotated[
    int | None, typer.Option("--slots-per-frame", metavar="T", help="The slots in a frame.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="FIELD=VALUE",
        help="Replace a field of the network or of its clients, as in weights=1,1,4 or "
        "at_least.deliveries=0.3. Repeatable.",
    ),
]
TraceOption = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE", help="Replay measured channels from a CSV file."),
]
FlowOption = Annotated[
    list[str] | None,
    typer.Option(
        "--flow",
        metavar="SOURCE:DESTINATION[,DESTINATION]",
        help="A flow of updates over the links that NETWORK lists. Repeatable.",
    ),
]
FramesOption = Annotated[
    int | None,
    typer.Option(
        "--frames", metavar="K", help="Frames in a run; by default enough for the long run."
    ),
]
RunsOption = Annotated[
    int | None,
    typer.Option(
        "--runs", metavar="N", help="Runs of each policy; by default 100, or fewer long ones."
    ),
]
SeedOption = Annotated[
    int, typer.Option("--seed", metavar="S", help="The seed of every random draw.")
]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes; by default one for each core.")
]
DaskOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, not a table.")]


def read_network_flags(
    network: str | None,
    slots_per_frame: int | None = None,
    settings: list[str] | None = None,
    trace: Path | None = None,
    flows: list[str] | None = None,
) -> tuple[AnyNetwork, str | None]:
    """The network that the flags describe, and the scenario that it comes from, if any."""
    given = [_split_setting(setting) for setting in settings or ()]
    flags = {
        "slots_per_frame": slots_per_frame,
        "trace": trace,
        "flows": list(map(_flow, flows)) if flows else None,
    }
    given += [(field, value) for field, value in flags.items() if value is not None]
    if network is None and DEFINING_FIELDS.isdisjoint(dict(given)):
        raise ValueError(
            "give a NETWORK (a file, or a name that `aoi-gym scenarios` lists) or --trace FILE"
        )
    with contextlib.redirect_stdout(sys.stderr):
        return load_network({} if network is None else network, given)


def parse_setting(setting: str) -> tuple[str, Any]:
    """FIELD=VALUE as a pair. `cost.deadline=3` is short for `cost={deadline = 3}`."""
    return nested(*_split_setting(setting)).popitem()


def _split_setting(setting: str) -> tuple[str, Any]:
    name, _, written = (part.strip() for part in setting.partition("="))
    if not name or not written:
        raise ValueError(
            f"{checks.shown(setting)} must have the form FIELD=VALUE, as in arrivals=0.3"
        )
    field, dot, key = name.partition(".")  # A key may be a user's own name, with a hyphen.
    return field.replace("-", "_") + dot + key, written if field == "trace" else _value(written)


def _flow(written: str) -> tuple[str, list[str]]:
    source, _, rest = written.partition(":")
    nodes = [node.strip() for node in (source, *rest.split(","))]
    if not all(nodes) or ":" in rest:
        raise ValueError(
            f"--flow {checks.shown(written)} must have the form SOURCE:DESTINATION[,DESTINATION], "
            "as in 1:4,5; for a weight, or a node with a colon in its name, use a TOML file"
        )
    return nodes[0], nodes[1:]


def _value(written: str) -> Any:
    """A number, JSON or TOML, a list with commas, or else the text itself."""
    readers: list[Callable[[str], Any]] = [
        json.loads,
        float,
        lambda text: tomllib.loads(f"value = {text}")["value"],
    ]
    for read in readers:
        with contextlib.suppress(ValueError, RecursionError):
            return read(written)
    if "," in written and "{" not in written:
        return [_value(item.strip()) for item in written.strip("[]()").split(",")]
    return written


def check_output(path: Path, suffixes: Sequence[str] | None = None) -> None:
    """Refuse now what could not be written after the long work. Leaves nothing behind.

    `path` is a file that ends in one of `suffixes`, or without them a folder.
    """
    if suffixes is not None and path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    try:
        if suffixes is not None and path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder; give a file's name")
        folder = path if suffixes is None else path.parent
        nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise ValueError(f"cannot write {path}: {nearest} is not a folder; give another path")
        with tempfile.TemporaryDirectory(dir=nearest) as probe:
            Path(probe, path.name).touch()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}; give another path") from None


@contextlib.contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Gives a function of the fraction done: a bar on a terminal, else a line now and then.

    Meanwhile, whatever a user's code prints goes to stderr, which keeps stdout for the result.
    """
    with contextlib.redirect_stdout(sys.stderr), showing_progress(description, log=True) as report:
        yield report


def tell(message: object) -> None:
    """Print a remark on standard error."""
    print(*map(terminal, str(message).split("\n")), sep="\n", file=sys.stderr, flush=True)


def show_table(table: Table) -> None:
    """Print a table on standard output, fitted to the terminal if there is one."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 100
    print(table.to_text(width), flush=True)


def show_json(data: Any) -> None:
    """Print strict JSON on standard output."""
    print(json_text(data), end="", flush=True)
