"""`aoi-gym bench`."""

import contextlib
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from aoi_gym._cli import common


def bench(
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="P",
            help=f"Score a finished policy. {common.POLICY_HELP} 'specialists' is each "
            "scenario's shipped agent, and {scenario} in P stands for the scenario's name.",
        ),
    ] = None,
    agent: Annotated[
        str | None,
        typer.Option(
            metavar="FILE.py:MAKE",
            help="Score a learner: make(network, seed) returns a trained policy. Resumes.",
        ),
    ] = None,
    scenarios: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Run only these scenarios, labelled as a subset."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Save the result as LaTeX, Markdown, CSV and JSON. With --agent, the default "
            "is a folder in runs/.",
        ),
    ] = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Offer the learner another budget of steps.")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", help="Train with another number of seeds.")
    ] = None,
    as_json: common.JsonOption = False,
) -> None:
    """Score a policy or a learner on the fixed benchmark suite."""
    if (policy is None) == (agent is None):
        raise ValueError(
            "give either --policy P, a finished policy, or --agent FILE.py:MAKE, a learner"
        )
    changes = {name: n for name, n in (("steps", steps), ("seeds", seeds)) if n is not None}
    if changes and agent is None:
        raise ValueError("--steps and --seeds describe training, so they need --agent")

    from aoi_gym._experiments.bench import result, running, suite
    from aoi_gym._experiments.makers import load_maker
    from aoi_gym._experiments.store import open_store

    names = suite.choose(re.findall(r"[^,\s]+", ",".join(scenarios)) if scenarios else None)
    # Whatever a user's code prints must not mix with the result.
    with contextlib.redirect_stdout(sys.stderr), contextlib.ExitStack() as stack:
        if agent is not None:
            load_maker(agent)
            name = re.sub(r"\W+", "-", re.split(r"[/\\]", agent)[-1].replace(".py:", ":"))
            out = out or Path("runs", f"bench-{name}")
        if out is not None:
            common.check_output(out)
            store = stack.enter_context(open_store(out, result.FILES))
            stated = {"steps": suite.STEPS, "seeds": suite.SEEDS}
            trial = len(names) < len(suite.RUNS) or stated | changes != stated
            result.check_replaceable(out, str(agent or policy), trial)
        if agent is not None:
            found = running.bench_agent(agent, names, store, common.tell, **changes)
        else:
            with common.progress("scoring") as progress:
                found = running.bench_policy(str(policy), names, progress)
        if out is not None:
            result.save(found, out)
    if as_json:
        common.show_json(found)
    else:
        common.show_table(result.table(found))
    if out is not None:
        common.tell(f"Saved {', '.join(result.FILES)} in {out}")
