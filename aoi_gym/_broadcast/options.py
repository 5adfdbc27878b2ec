"""The fields that `Network` and `RandomNetworks` share, with the options beyond the paper."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

from aoi_gym import _checks as checks
from aoi_gym._age_cost import Cost, parse_cost
from aoi_gym._broadcast.trace import Trace
from aoi_gym._problem import AnyNetwork, Layout

# Of an observation. The first four are the paper's, and each other comes with some option.
COLUMNS = (
    *("age", "pending", "success", "weight", "mean_success"),
    *("arrival_rate", "packet_age", "queue_length", "next_age", "failures", "attempts"),
)
DEFAULT_OPTIONS: dict[str, Any] = {
    "arrivals": None,
    "buffer": "latest",
    "correlation": None,
    "knowledge": "statistics",
    "cost": Cost(power=1.0),
    "transmission_cost": None,
    "channels": 1,
    "trace": None,
}
_PER_CLIENT = ("initial_ages", "arrivals", "correlation", "transmission_cost")


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Setting(AnyNetwork):
    """Everything about a network but its clients' `success` and `weights`."""

    _kind = "aoi_gym._broadcast"
    clients: int = dataclasses.field(init=False)
    slots_per_frame: int
    initial_ages: tuple[int, ...]
    names: tuple[str, ...]
    arrivals: tuple[float, ...] | None
    buffer: str
    correlation: tuple[float, ...] | None
    knowledge: str
    cost: Cost
    transmission_cost: tuple[float, ...] | None
    channels: int
    trace: Trace | None

    if TYPE_CHECKING:
        weights: tuple[float, ...]

    @property
    def steps_per_frame(self) -> int:
        """The environment's steps in one frame: its slots, or its channels."""
        return self.slots_per_frame * self.channels

    @property
    def options(self) -> tuple[str, ...]:
        """The names of the options in use. Empty for the paper's model."""
        return tuple(
            name for name, usual in DEFAULT_OPTIONS.items() if getattr(self, name) != usual
        )

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _configure(
        self, clients: int, slots: Any, ages: Any, names: Any, options: dict[str, Any]
    ) -> None:
        given = {**DEFAULT_OPTIONS, **options}

        def listed(name: str, check: Any) -> tuple[float, ...] | None:
            if given[name] is None:
                return None
            values: tuple[float, ...] = checks.per_client(name, given[name], clients, check)
            return values if any(values) else None

        self._set(
            clients=clients,
            slots_per_frame=checks.whole("slots_per_frame", slots, checks.MAX_SLOTS),
            initial_ages=checks.per_client("initial_ages", ages, clients, checks.age),
            names=_names(names, clients),
            arrivals=listed("arrivals", checks.probability),
            buffer=checks.one_of("buffer", given["buffer"], ("latest", "none", "fifo")),
            correlation=listed("correlation", checks.correlation),
            knowledge=checks.one_of(
                "knowledge", given["knowledge"], ("statistics", "state", "none")
            ),
            cost=parse_cost(given["cost"], clients),
            transmission_cost=listed("transmission_cost", checks.non_negative),
            channels=checks.whole("channels", given["channels"], checks.MAX_SLOTS),
            trace=given["trace"],
        )
        if self.channels > 1 and self.slots_per_frame > 1:
            raise ValueError(
                f"channels={self.channels} needs slots_per_frame=1, not {self.slots_per_frame}"
            )
        if self.buffer != "latest" and self.arrivals is None:
            raise ValueError(f"buffer={self.buffer!r} has a meaning only with arrivals; set both")
        if self.trace is not None and self.correlation is not None:
            raise ValueError("trace and correlation both describe the channel; give only one")

    def _check_correlation(self, success: tuple[float, ...]) -> None:
        for i, (rho, p) in enumerate(zip(self.correlation or (), success, strict=False)):
            if p + rho * (1 - p) < 0 or p * (1 - rho) > 1:
                raise ValueError(
                    f"correlation[{i}] is {rho:g}, but a channel with success {p:g} cannot be "
                    f"less correlated than {-min(p, 1 - p) / max(p, 1 - p):g}"
                )

    def _shared_fields(self) -> dict[str, Any]:
        """The fields that differ from their defaults, with a scalar where clients agree."""
        fields: dict[str, Any] = {"slots_per_frame": self.slots_per_frame}
        if set(self.initial_ages) != {1}:
            fields["initial_ages"] = self.initial_ages
        if self.names != _names(None, self.clients):
            fields["names"] = list(self.names)
        fields |= {name: getattr(self, name) for name in self.options}
        fields |= {name: compact(fields[name]) for name in _PER_CLIENT if name in fields}
        if "cost" in fields:
            fields["cost"] = self.cost.plain()
        return fields

    @functools.cached_property
    def _layout(self) -> Layout:
        bursty, unknown = self.correlation is not None, self.knowledge == "none"
        arrivals = self.arrivals is not None
        present = {
            "mean_success": self.knowledge == "state" or (bursty and not unknown),
            "arrival_rate": arrivals,
            "packet_age": arrivals,
            "queue_length": self.buffer == "fifo",
            "next_age": arrivals,
            "failures": self.trace is not None or (bursty and unknown),
            "attempts": unknown,
        }
        columns = tuple(name for name in COLUMNS if present.get(name, True))
        return Layout(columns, self.clients, self.clients + 1)

    @property
    def _own_frames(self) -> int:
        return 200

    def _summary(self) -> str:
        clients = checks.counted(self.clients, "client")
        options = f" ({', '.join(self.options)})" if self.options else ""
        return f"{clients}, {checks.counted(self.slots_per_frame, 'slot')} a frame{options}"

    def _record(self) -> dict[str, Any]:
        fields = self._fields() | {"names": self.names}
        if not isinstance(fields["weights"], dict):
            fields["weights"] = self.weights
        if self.trace is not None:
            # A trace may have millions of rows; the digest says which one it was.
            fields["trace"] = {"slots": len(self.trace.values), "sha256": self.trace.sha256}
        return fields

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold, and that any `network` argument accepts."""
        fields = self._fields()
        if self.trace is not None:
            fields["trace"] = self.trace.values.tolist()
        return fields

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._fields().items())
        return f"{type(self).__name__}({fields})"


def compact(values: tuple[Any, ...]) -> Any:
    """The one value that all clients share, else the list."""
    return values[0] if len(set(values)) == 1 else list(values)


def _names(names: Any, clients: int) -> tuple[str, ...]:
    if names is None:
        return tuple(map(str, range(clients)))
    if isinstance(names, str):
        names = [names]
    if not checks.is_list(names) or len(names) != clients:
        raise ValueError(
            f"names must list one name for each of the {clients} clients, not {checks.shown(names)}"
        )
    return tuple(map(str, names))
