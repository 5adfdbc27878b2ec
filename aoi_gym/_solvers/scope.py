"""What each solver takes on. Anything else is refused by name, or by size."""

import contextlib
from collections.abc import Collection, Iterator

from aoi_gym._model.network import Network

# Under these options the ages are still the whole state.
AGES_ONLY = ("cost", "transmission_cost", "channels")
# A bound that lets the station know each p also holds for a station that does not.
BOUNDED = (*AGES_ONLY, "arrivals", "buffer", "knowledge='none'")
# These can be followed exactly, state by state.
TRACKED = (*AGES_ONLY, "arrivals", "buffer", "correlation", "knowledge='state'")

MAX_TABLE = 4_000_000  # Entries in a table of ages by clients.


class TooLargeError(ValueError):
    """An exact answer would take too much time or memory."""


class StarvedError(Exception):
    """The policy can reach a state from which it never sends to `client` again."""

    def __init__(self, client: int, ages: list[int]) -> None:
        self.client, self.ages = client, ages


def outside(network: Network, handled: Collection[str]) -> list[str]:
    """The options in use that are not among `handled`."""
    used = (
        f"knowledge={network.knowledge!r}" if name == "knowledge" else name
        for name in network.options
    )
    return [name for name in used if name not in handled]


def require(network: Network, handled: Collection[str], user: str, remedy: str) -> None:
    """Refuse a network with an option that `user` does not handle."""
    if names := outside(network, handled):
        raise ValueError(f"{user} does not cover a network with {' and '.join(names)}; {remedy}")


@contextlib.contextmanager
def within_limits(user: str, remedy: str) -> Iterator[None]:
    """Turn a solver's refusal into a message that names the function and the way out."""
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(f"this network is too large for {user}: {error}; {remedy}") from None
