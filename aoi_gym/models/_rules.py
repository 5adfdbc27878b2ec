"""The rules that a user's client must keep, and the message for each."""

import operator
import random
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym.models._identity import parameters
from aoi_gym.models._replay import ONLY_RNG, ModelError, Replay, is_number, state_text

_METHODS = ("start", "step", "cost", "allowed", "usage", "truncated", "tabulate")
_FAR = 2_000_000
_REPEATS = 500  # Pairs of calls that must agree. They catch an outside draw with p = 0.01.


def check_class(client: Any) -> None:
    """Refuse a client whose parts are missing or hidden."""
    name, fields = type(client).__name__, parameters(client)
    for method in _METHODS:
        if method in fields or not callable(getattr(client, method)):
            raise ValueError(
                f"{name} has a field {method!r}, which hides the method {method}(); rename it"
            )
    kind = getattr(client, "State", None)
    columns = getattr(kind, "_fields", ())
    if not (isinstance(kind, type) and issubclass(kind, tuple) and columns):
        raise ValueError(
            f"{name}.State must be a NamedTuple with at least one field, as in "
            "`class State(NamedTuple): age: int = 1`"
        )
    actions = client.actions
    named = isinstance(actions, list | tuple) and all(isinstance(a, str) and a for a in actions)
    if not named or len(actions) < 2 or len(set(actions)) < len(actions):
        raise ValueError(
            f"{name}.actions must be two or more different names with waiting first, such as "
            f'("wait", "send"), not {checks.shown(actions)}'
        )


def blamed(
    client: Any, method: str, error: Exception, state: Any = None, action: int | None = None
) -> ValueError:
    """The error of one call, with the class, the state and the action."""
    where = f"{type(client).__name__}.{method}"
    if state is not None:
        taken = "" if action is None else f" with action {action} ({client.actions[action]!r})"
        where += f", in {state_text(state)}{taken},"
    if isinstance(error, ModelError):
        return ValueError(f"{where} {error}")
    return ValueError(f"{where} raised {type(error).__name__}: {error}")


def truth(value: Any) -> bool:
    """`value` as a bool. None is refused, since it is what a forgotten `return` gives."""
    if value is True or value is False:
        return value
    if not is_number(value):
        raise ModelError(f"returned {checks.shown(value)}, not True or False")
    return bool(value)


def keeps_growing(client: Any, state: Any, action: int, field: str) -> bool:
    """Whether an action would still raise a field that was already beyond every table."""
    far = state._replace(**{field: _FAR})
    try:
        outcomes = Replay().law(client.step, client.State, far, action)
    except Exception as error:  # The client's code need not work in a state that it never reaches.
        return isinstance(error, OverflowError)
    return any(getattr(outcome, field) > _FAR for outcome in outcomes)


def too_large(client: Any, states: Sequence[Any], limit: str) -> checks.TooLargeError:
    """The refusal of a model that outgrew a limit, with the field that is to blame if one is."""
    start, counts = f"{type(client).__name__} has more than {limit}", {}
    for place, field in enumerate(client.State._fields):
        counts[field] = len({state[place] for state in states})
        top = max(states, key=operator.itemgetter(place))
        actions = (a for a in range(len(client.actions)) if not a or client.allowed(top, a))
        if field != "age" and (
            counts[field] > len(states) / 10
            or any(keeps_growing(client, top, action, field) for action in actions)
        ):
            return checks.TooLargeError(
                f"{start}: its field {field!r} keeps growing, with {counts[field]:,} values so "
                f"far, as in {state_text(top)}. Only a field called age may have no end, so round "
                f"this one or cap it, as in min(state.{field} + 1, 100)"
            )
    sizes = ", ".join(f"{field} has {count:,}" for field, count in counts.items())
    return checks.TooLargeError(
        f"{start}, since its fields have too many combinations: of values so far, {sizes}. Use "
        "fewer fields, or fewer values of each"
    )


def check_distinct(client: Any, states: Sequence[Any], values: Any) -> None:
    """Refuse two states that would look the same in an observation."""
    shown = values.astype(np.float32)
    order = np.lexsort(shown.T)
    same = np.flatnonzero((shown[order[1:]] == shown[order[:-1]]).all(axis=1))
    if len(same):
        one, other = (state_text(states[order[same[0] + k]]) for k in (0, 1))
        raise ValueError(
            f"{type(client).__name__} reaches both {one} and {other}, which a float32 observation "
            "cannot tell apart; round the field, or count it in whole units below 16,777,216"
        )


def generator_states() -> Any:
    """Where Python's and NumPy's global generators stand."""
    return random.getstate(), _comparable(np.random.get_state(legacy=False))


def _comparable(state: Any) -> Any:
    if isinstance(state, dict):
        return [_comparable(part) for part in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state


def check_repeats(client: Any, states: Sequence[Any], generators: Any) -> None:
    """Refuse a client that has chance or memory of its own.

    A global generator shows by having moved since `generators`, and any other by a call that
    does not repeat its result.
    """
    moved = generators is not None and generators != generator_states()
    law = Replay().law

    def call(method: str, state: Any, action: Any) -> Any:
        if method not in ("start", "step"):
            return repr(getattr(client, method)(state, action))
        arguments = () if state is None else (state, action)
        return law(getattr(client, method), client.State, *arguments)

    def draws(*arguments: Any) -> bool:
        before = generator_states()
        call(*arguments)
        return before != generator_states()

    calls: list[tuple[str, Any, Any]] = [("start", None, None)] * 10
    for state in states[:: max(1, len(states) // (20_000 if moved else _REPEATS // 2))]:
        for action in range(len(client.actions)):
            calls += [("allowed", state, action)] if action else []
            if not action or client.allowed(state, action):
                calls += [(method, state, action) for method in ("step", "cost", "usage")]
    for arguments in calls * max(1, 4 * _REPEATS // len(calls)):
        try:
            # Several times, since another thread may be what moves the generator.
            if moved and all(draws(*arguments) for _ in range(5)):
                raise ModelError(f"drew from NumPy's or Python's own random generator; {ONLY_RNG}")
            if call(*arguments) != call(*arguments):
                raise ModelError(
                    "gave two results for the same arguments, so it has memory or another "
                    f"random generator; {ONLY_RNG}, in start or step"
                )
        except Exception as error:
            raise blamed(client, arguments[0], error, *arguments[1:]) from error
