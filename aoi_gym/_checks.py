"""Limits, and checks that turn a user's value into a clean one or a message naming the cause."""

import contextlib
import difflib
import numbers
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from typing import Any, TypeVar, cast

import numpy as np

MAX_CLIENTS = 1_000_000
MAX_SLOTS = 1_000_000
MAX_RUNS = 1_000_000
# An initial age plus an episode's frames must fit the simulator's 32-bit ages.
MAX_FRAMES = 10**9
MAX_AGE = 10**9
# Probabilities, weights and costs stay well inside what a float32 observation can show.
TINY, HUGE = 1e-12, 1e12

T = TypeVar("T")


class UnexpectedKeywordError(ValueError, TypeError):
    """A field that the network does not have."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


class TooLargeError(ValueError):
    """An exact answer would take too much time or memory."""


@contextlib.contextmanager
def within_limits(user: str, remedy: str) -> Iterator[None]:
    """Turn a solver's refusal into a message that names the function and the way out."""
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(f"this network is too large for {user}: {error}; {remedy}") from None


@contextlib.contextmanager
def prefixed(where: object) -> Iterator[None]:
    """Begin the message of a refusal with where it arose, such as a file's path."""
    try:
        yield
    except ValueError as error:
        if type(error) in (ValueError, UnexpectedKeywordError, TooLargeError):
            error.args = (f"{where}: {error}",)
        raise


def counted(number: int, noun: str) -> str:
    """A count with its noun, as in "1 run" or "2,000 runs"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shown(value: Any) -> str:
    """A short, printable form of a user's value."""
    brief = reprlib.Repr()
    brief.maxstring = 200
    return brief.repr(value.item() if isinstance(value, np.generic) else value)


def number(name: str, value: Any) -> float:
    """`value` as a finite float."""
    if type(value) in (float, int) and -1e300 < value < 1e300:
        return float(value)
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number, not {shown(value)}")
    if not -1e300 < cast(float, value) < 1e300:
        raise ValueError(f"{name} must be a finite number, not {shown(value)}")
    return float(value)


def whole(name: str, value: Any, limit: int, least: int = 1) -> int:
    """`value` as an int from `least` to `limit`."""
    value = value.item() if isinstance(value, np.generic) else value
    if not number(name, value).is_integer() or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {shown(value)}")
    if value > limit:
        raise ValueError(f"{name} is {shown(value)}, above the limit of {limit:,}")
    return int(value)


def seed_value(value: Any) -> int:
    """`value` as a seed: a whole number that fits 64 bits."""
    return whole("seed", value, 2**64 - 1, least=0)


def probability(name: str, value: Any) -> float:
    """`value` as a probability in (0, 1]."""
    result = number(name, value)
    if not 0 < result <= 1:
        raise ValueError(f"{name} must be a probability in (0, 1], not {shown(value)}")
    return positive(name, result)


def positive(name: str, value: Any) -> float:
    """`value` as a float from TINY to HUGE."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be greater than 0, not {shown(value)}")
    if not TINY <= result <= HUGE:
        raise ValueError(f"{name} is {result:g}, outside the limits of {TINY:g} to {HUGE:g}")
    return result


def non_negative(name: str, value: Any) -> float:
    """`value` as a float from 0 to HUGE."""
    result = number(name, value)
    if not 0 <= result <= HUGE:
        raise ValueError(f"{name} must be from 0 to {HUGE:g}, not {shown(value)}")
    return result


def age(name: str, value: Any) -> int:
    """`value` as an age in frames, from 1 to MAX_AGE."""
    return whole(name, value, MAX_AGE)


def correlation(name: str, value: Any) -> float:
    """`value` as a float between −1 and 1."""
    result = number(name, value)
    if not -1 < result < 1:
        raise ValueError(f"{name} must be above -1 and below 1, not {result:g}")
    return result


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    """`value`, if it is among `choices`; the message otherwise suggests the nearest."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(f"unknown {name} {shown(value)}; {suggestion(value, choices)}")


def suggestion(value: Any, choices: Iterable[str]) -> str:
    """The end of a message about a misspelt name."""
    choices = list(choices)
    near = difflib.get_close_matches(str(value)[:100].lower(), choices, n=1)
    hint = f"did you mean {near[0]!r}? The" if near else "the"
    return f"{hint} choices are {', '.join(choices)}"


def is_list(value: Any) -> bool:
    """Whether `value` is an ordered collection, as against one value."""
    if isinstance(value, str | bytes | Mapping | Set) or getattr(value, "ndim", 1) == 0:
        return False
    return hasattr(value, "__len__")


def per_client(
    name: str, value: Any, clients: int, check: Callable[[str, Any], T]
) -> tuple[T, ...]:
    """One checked value for each client, from a list or from a scalar that applies to all."""
    if not is_list(value):
        return (check(name, value),) * clients
    if len(value) != clients:
        raise ValueError(
            f"{name} has length {len(value)}, but the network has {clients} clients; "
            "give one value for each client, or a single number for all"
        )
    checked = all_at_once(value, check)
    return checked or tuple(check(f"{name}[{i}]", item) for i, item in enumerate(value))


def all_at_once(values: Any, check: Callable[[str, Any], T]) -> tuple[T, ...]:
    """Plain numbers that all pass a check of their range, as it would return them; else ()."""
    if check not in (probability, positive, non_negative, correlation, age):
        return ()
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if not set(map(type, values)) <= {float, int}:
        return ()
    try:
        array = np.array(values, dtype=np.float64)
        kind = type(check("", array.min()))
        check("", array.max())
    except (ValueError, OverflowError):
        return ()
    return () if kind is int and (array % 1).any() else tuple(map(cast(Any, kind), values))
