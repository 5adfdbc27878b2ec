"""The `aoi-gym` command."""

import atexit
import gc
from collections.abc import Sequence
from typing import Annotated

import typer

from aoi_gym import __version__
from aoi_gym._cli.bench import bench
from aoi_gym._cli.compare import compare
from aoi_gym._cli.exits import clean_exits, past_typer
from aoi_gym._cli.play import play
from aoi_gym._cli.report import report
from aoi_gym._cli.scenarios import scenarios
from aoi_gym._cli.sweep import sweep
from aoi_gym._cli.train import demo, train
from aoi_gym._cli.watch import watch

# Plain help and errors: rich takes long to import, and would read markup in users' text.
app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (demo, compare, train, bench, report, sweep, watch, play, scenarios):
    app.command()(past_typer()(_command))


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Train and compare Age-of-Information schedulers. Start with `aoi-gym demo`."""
    if version or context.invoked_subcommand is None:
        print(f"aoi-gym {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with 0, or 2 after a user's mistake, or 130 after Ctrl-C."""
    # Otherwise a fifth of a short command goes on scanning numba's objects for garbage.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    with clean_exits():
        app(arguments, prog_name="aoi-gym")
