"""`Network`, `RandomNetworks`, and the forms in which a user may give either."""

import difflib
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from aoi_gym._model import checks
from aoi_gym._model.cost import per_client_part
from aoi_gym._model.files import read_network
from aoi_gym._model.options import DEFAULT_OPTIONS, Setting, compact
from aoi_gym._model.scenarios import SCENARIOS
from aoi_gym._model.trace import Trace

FIELDS = ("success", "weights", "slots_per_frame", "initial_ages", "names", *DEFAULT_OPTIONS)
DEFAULT_FRAMES = 200
_NOT_FIELDS = {
    "frames": "the environment, of evaluate and of compare (--frames)",
    "reward": "the environment",
    "discount": "the environment",
    "render_mode": "the environment",
}


@dataclass(frozen=True, init=False, repr=False)
class Network(Setting):
    """A base station's clients. Frozen, hashable and picklable.

    A single number in place of a list applies to every client.

    Args:
        success: The probability p, in (0, 1], that a transmission to each client arrives.
        weights: The weight α of each client's age in the cost.
        slots_per_frame: The number T of slots in a frame.
        initial_ages: The ages, in frames, at the start of an episode.
        names: The clients' names in tables and plots; by default their numbers.
        **options: `arrivals`, `buffer`, `correlation`, `knowledge`, `cost`,
            `transmission_cost`, `channels` and `trace`, which go beyond the paper's model.
    """

    success: tuple[float, ...]
    weights: tuple[float, ...]

    def __init__(
        self,
        success: Any = None,
        weights: Any = 1,
        slots_per_frame: int = 1,
        initial_ages: Any = 1,
        names: Any = None,
        **options: Any,
    ) -> None:
        _check_names(options)
        trace = options.get("trace")
        if trace is not None:
            trace = trace if isinstance(trace, Trace) else Trace(trace)
            names = trace.names if names is None else names
            trace = options["trace"] = trace.for_clients(names)
            clients = trace.values.shape[1]
            success = trace.values.mean(axis=0) if success is None else success
        elif success is None:
            raise ValueError("success is missing; give each client's probability of success")
        else:
            lists = [success, weights, initial_ages, names]
            lists += [options.get(name) for name in ("arrivals", "correlation")]
            lists += [options.get("transmission_cost"), per_client_part(options.get("cost"))]
            clients = next((len(value) for value in lists if checks.is_list(value)), 1)
        checks.whole("the number of clients (the length of success)", clients, checks.MAX_CLIENTS)
        self._set(
            success=checks.per_client("success", success, clients, checks.probability),
            weights=checks.per_client("weights", weights, clients, checks.positive),
        )
        self._configure(clients, slots_per_frame, initial_ages, names, options)
        self._check_correlation(self.success)

    @classmethod
    def load(cls, network: "NetworkLike", /, **overrides: Any) -> "Network":
        """The `Network` for a scenario's name, a file's path, a dict of fields or a `Network`.

        `overrides` replace fields, as in `Network.load("two-clients", slots_per_frame=5)`.
        """
        return fixed(resolve(network, **overrides), "Network.load")

    def _fields(self) -> dict[str, Any]:
        own = {"success": list(self.success), "weights": compact(self.weights)}
        return own | self._shared_fields()


@dataclass(frozen=True, init=False, repr=False)
class RandomNetworks(Setting):
    """A new network at each reset, drawn from the episode's seed.

    Args:
        clients: The number of clients.
        success: The range (low, high) from which each client's p is drawn uniformly.
        weights: The range from which each weight is drawn uniformly, or one number.
        slots_per_frame: The number T of slots in a frame.
        **options: `initial_ages`, `names` and any option of `Network` but `trace`.
    """

    success: tuple[float, float]
    weights: tuple[float, float]

    def __init__(
        self,
        clients: int,
        success: Any = (0.05, 1.0),
        weights: Any = (1.0, 1.0),
        slots_per_frame: int = 1,
        **options: Any,
    ) -> None:
        _check_names(options)
        if options.get("trace") is not None:
            raise ValueError("RandomNetworks cannot take a trace, which fixes the channels")
        clients = checks.whole("clients", clients, checks.MAX_CLIENTS)
        self._set(
            success=_range("success", success, checks.probability),
            weights=_range("weights", weights, checks.positive),
        )
        ages, names = options.pop("initial_ages", 1), options.pop("names", None)
        self._configure(clients, slots_per_frame, ages, names, options)
        for end in self.success:
            self._check_correlation((end,) * clients)

    def _fields(self) -> dict[str, Any]:
        ranges = {"success": list(self.success), "weights": list(self.weights)}
        return {"clients": self.clients} | ranges | self._shared_fields()


AnyNetwork: TypeAlias = Network | RandomNetworks
NetworkLike: TypeAlias = AnyNetwork | str | os.PathLike[str] | Mapping[str, Any]


def resolve(network: NetworkLike, /, **overrides: Any) -> AnyNetwork:
    """The network that any `network` argument stands for, with some fields replaced."""
    if isinstance(network, Network | RandomNetworks):
        return _build(network._fields(), overrides) if overrides else network
    if isinstance(network, Mapping):
        return _build(network, overrides)
    if isinstance(network, str) and network in SCENARIOS:
        return _build(SCENARIOS[network].fields, overrides)
    if not isinstance(network, str | os.PathLike):
        raise ValueError(
            "network must be a Network, RandomNetworks, a scenario's name, a file's path or a "
            f"dict of fields, not {checks.shown(network)}"
        )
    path = Path(network)
    if not path.suffix and len(path.parts) <= 1 and not os.path.isfile(path):
        raise ValueError(
            f"{checks.shown(os.fspath(network))} is neither a scenario nor a file; "
            + checks.suggestion(network, SCENARIOS)
        )
    fields = read_network(path)
    if fields.get("clients") == 2 and checks.is_list(fields.get("success")):
        warnings.warn(
            f"{path} sets clients, so its success is a range to draw from at each reset; remove "
            "clients if those are the two clients' own values",
            stacklevel=2,
        )
    try:
        return _build(fields, overrides)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def resolve_frames(network: NetworkLike, frames: int | None) -> int:
    """An episode's length: `frames` if given, else the scenario's own, else 200."""
    if frames is not None:
        return checks.whole("frames", frames, checks.MAX_FRAMES)
    if isinstance(network, str) and network in SCENARIOS:
        return SCENARIOS[network].frames
    return DEFAULT_FRAMES


def fixed(network: NetworkLike, user: str) -> Network:
    """The one `Network` that `network` stands for. `user` names who refuses `RandomNetworks`."""
    network = resolve(network)
    if isinstance(network, RandomNetworks):
        raise ValueError(
            f"{user} needs one fixed Network, but RandomNetworks draws a new one at each reset"
        )
    return network


def _build(fields: Mapping[str, Any], overrides: Mapping[str, Any]) -> AnyNetwork:
    overrides, success = dict(overrides), fields.get("success")
    if "clients" in overrides and "clients" not in fields:
        raise ValueError(
            "clients can be set only on RandomNetworks; a fixed network has as many clients as "
            "its success has values"
        )
    fixed_clients = "clients" not in fields
    one_success = "success" in overrides and not checks.is_list(overrides["success"])
    if fixed_clients and overrides.get("trace") is not None:
        fields, overrides["trace"] = _under_trace(fields, overrides)
    elif fixed_clients and one_success and checks.is_list(success):
        overrides["success"] = [overrides["success"]] * len(fields["success"])
    fields = {**fields, **overrides}
    _check_names(name for name in fields if name != "clients")
    return RandomNetworks(**fields) if "clients" in fields else Network(**fields)


def _under_trace(
    fields: Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], Trace]:
    """What is left of `fields` when a new trace gives the channels, and that trace."""
    trace = overrides["trace"]
    trace = trace if isinstance(trace, Trace) else Trace(trace)
    kept, names = {k: v for k, v in fields.items() if k != "success"}, fields.get("names")
    if not checks.is_list(names) or "names" in overrides:
        return kept, trace
    names = sorted(map(str, fields["names"]))
    if names == sorted(trace.names or ()) or (
        not trace.names and len(names) == trace.values.shape[1]
    ):
        return kept, trace
    del kept["names"]
    uneven = [k for k, v in kept.items() if checks.is_list(v) and k not in ("trace", *overrides)]
    if trace.names and (uneven := [k for k in uneven if len(set(kept[k])) > 1]):
        raise ValueError(
            f"the trace has the clients {checks.shown(trace.names)}, but {uneven[0]} is given for "
            f"{checks.shown(fields['names'])}; use the same names in both"
        )
    return kept, trace


def _check_names(names: Iterable[str]) -> None:
    for name in names:
        if name in FIELDS:
            continue
        if near := difflib.get_close_matches(str(name), _NOT_FIELDS, n=1, cutoff=0.8):
            raise ValueError(
                f"{name!r} is not a field of a network; {near[0]} is an argument of "
                + _NOT_FIELDS[near[0]]
            )
        checks.one_of("network field", name, FIELDS)


def _range(name: str, value: Any, check: Any) -> tuple[float, float]:
    ends = list(value) if checks.is_list(value) else [value, value]
    if len(ends) != 2:
        raise ValueError(
            f"{name} of RandomNetworks must be a range (low, high), not {checks.shown(value)}"
        )
    # A draw never equals the low end, so that may be 0.
    low = check(f"the low end of {name}", checks.TINY if ends[0] == 0 else ends[0])
    high = check(f"the high end of {name}", ends[1])
    if low > high:
        raise ValueError(f"the range of {name} must run from low to high, not {low:g} to {high:g}")
    return low, high
