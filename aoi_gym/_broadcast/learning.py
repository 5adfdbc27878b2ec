"""The broadcast model as a learner sees it."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _checks as checks
from aoi_gym._age_cost import Cost
from aoi_gym._broadcast.network import BroadcastNetwork, Network, RandomNetworks
from aoi_gym._learning import ARRIVAL_NOISE, CHANNEL_NOISE, FIRST_FEATURE, Array, Flags, Learning

PLAIN_COLUMNS = ("age", "pending", "success", "weight")
_MOST_ROWS, _MOST_AGES = 2**16, 512
_BINS = 24


class PlainRows:
    """On a fixed network with the plain columns, only the slot, pending and the age vary."""

    def __init__(self, network: Network) -> None:
        self._clients, self._slots = network.clients, network.steps_per_frame
        self.ages = min(_MOST_AGES, _MOST_ROWS // (2 * self._slots * self._clients))
        self._fixed = np.array([network.success, network.weights], np.float32).T

    def observations(self) -> Array:
        slot, pending, age = np.indices((self._slots, 2, self.ages)).reshape(3, -1)
        rows = np.empty((len(age), self._clients, 4), np.float32)
        rows[..., 0], rows[..., 1], rows[..., 2:] = age[:, None] + 1, pending[:, None], self._fixed
        parts = rows.reshape(len(age), -1), slot, np.full(len(age), self._slots)
        return np.column_stack(parts).astype(np.float32)

    def numbers(self, observations: Array) -> tuple[NDArray[np.int32], Flags]:
        values = np.ascontiguousarray(observations.T)
        rows, slot = values[:-2].reshape(self._clients, 4, -1), values[-2]
        age, pending = rows[:, 0], rows[:, 1]
        usual = (age >= 1) & (age <= self.ages) & (age == np.rint(age))
        usual &= (pending == 0) | (pending == 1)
        usual &= (rows[:, 2] == self._fixed[:, :1]) & (rows[:, 3] == self._fixed[:, 1:])
        known = usual.all(axis=0) & (values[-1] == self._slots)
        known &= (slot >= 0) & (slot < self._slots) & (slot == np.rint(slot))
        places = (2 * slot + pending) * self.ages + (age - 1)
        places[:, ~known] = 0
        first = np.arange(self._clients, dtype=np.int32)[:, None]
        return places.astype(np.int32) * self._clients + first, known


class OutcomeNoise:
    """Control variates, read from the observations before and after a step.

    An outcome less its probability has a mean of zero whatever the action. Taking any multiple of
    it out of an advantage therefore removes noise and adds no bias. It reads the probabilities
    where the observation shows them, and counts where it does not.
    """

    def __init__(self, network: BroadcastNetwork) -> None:
        self._network = network
        # With several channels, outcomes show only when the frame ends. On bursty channels of
        # unknown quality, counted frequencies are too far off, and bias more than they help.
        hidden_bursts = network.correlation is not None and network.knowledge == "none"
        self._readable = network.channels == 1 and not hidden_bursts
        traced = network.trace is not None and network.knowledge != "state"
        self._counted = traced or network.knowledge == "none"
        self._tally = np.zeros((2, self._counted * network.clients * _BINS**2))

    def record(
        self,
        inputs: Array,
        before: SimpleNamespace,
        actions: NDArray[np.int64],
        after: SimpleNamespace,
    ) -> None:
        """Fill the rows of noise in `inputs`."""
        network, frame_ended = self._network, after.slot == 0
        if self._readable:
            sent = (np.arange(network.clients)[:, None] == actions) & (before.pending > 0)
            if network.arrivals is None:
                delivered = np.where(frame_ended, after.age == 1, after.pending == 0)
            else:
                delivered = np.where(frame_ended, after.age, after.next_age) < before.next_age
            if self._counted:
                inputs[CHANNEL_NOISE][sent] = self._counted_noise(before, sent, delivered[sent])
            else:
                inputs[CHANNEL_NOISE] = sent * (delivered - before.success)
        if network.arrivals is not None and network.buffer != "fifo":
            arrived = after.pending * (after.packet_age == 0)
            inputs[ARRIVAL_NOISE] = frame_ended * (arrived - before.arrival_rate)

    def _counted_noise(
        self, before: SimpleNamespace, sent: NDArray[np.bool_], delivered: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        """Outcomes less their recent mean at that client after a like history."""
        cells, outcomes = np.nonzero(sent)[0], delivered.astype(np.float64)
        if self._network.trace is None:  # The estimate is nearly right: count only its error.
            history = before.attempts, 1 / before.success
            outcomes -= before.success[sent]
        else:
            history = before.age, before.failures
        for count in history:
            cells = cells * _BINS + np.minimum(4 * np.log1p(count[sent]), _BINS - 1).astype(np.intp)
        total, trials = self._tally[:, cells]
        self._tally *= 0.998  # The policy changes, and with it what lies behind each cell.
        np.add.at(self._tally[0], cells, outcomes)
        np.add.at(self._tally[1], cells, 1)
        return np.where(trials > 10, outcomes - total / np.maximum(trials, 1), 0)


class BroadcastFeatures:
    """Maps a batch of observations to inputs of the shape `(rows, clients, batch)`."""

    def __init__(self, network: BroadcastNetwork) -> None:
        self.network, self.clients = network, network.clients
        self.columns = network._layout.columns
        self.may_idle = network.transmission_cost is not None
        self._price = _column(network.transmission_cost)
        self._correlation = _column(network.correlation)
        # Past this age a deadline or a table charges no more, so the age no longer matters.
        self._last_age: Array | None = None
        if network.cost.deadline is not None:
            self._last_age = _column([deadline + 1 for deadline in network.cost.deadline])
        self._table: Array | None = None
        if network.cost.table is not None:
            table = np.array(network.cost.table)
            self._last_age = _column([table.shape[1]])
            spread = table[:, -1:] - table[:, :1]
            self._table = ((table - table[:, :1]) / max(spread.max(), 1e-30)).astype(np.float32)
        sample = np.ones((1, network.clients * len(self.columns) + 2), np.float32)
        sample[0, -2] = 0
        self.names = tuple(self._rows(self.view(sample))[1])

    def view(self, observations: Array) -> SimpleNamespace:
        """The columns by name, each of the shape `(clients, batch)`."""
        values, width = np.ascontiguousarray(observations.T), len(self.columns)
        named = {name: values[i:-2:width] for i, name in enumerate(self.columns)}
        return SimpleNamespace(**named, slot=values[-2:-1], slots_per_frame=values[-1:])

    def numbering(self) -> PlainRows | None:
        if not isinstance(self.network, Network) or self.columns != PLAIN_COLUMNS:
            return None
        rows = PlainRows(self.network)
        return rows if rows.ages >= 16 else None

    def control_variates(self) -> OutcomeNoise:
        return OutcomeNoise(self.network)

    def of_view(self, seen: SimpleNamespace) -> Array:
        steering, features = self._rows(seen)
        inputs = np.empty((FIRST_FEATURE + len(features), *seen.age.shape), np.float32)
        for row, values in zip(inputs, (*steering, 0, 0, *features.values()), strict=True):
            row[...] = values
        return inputs

    def _rows(self, seen: SimpleNamespace) -> tuple[tuple[Any, ...], dict[str, Any]]:
        age = seen.age if self._last_age is None else np.minimum(seen.age, self._last_age)
        success = np.maximum(getattr(seen, "mean_success", seen.success), 1e-6)
        effort = np.sqrt(seen.weight / success)
        share = effort / effort.sum(axis=0)
        period = self._period(seen, success, share)
        relative = age / period
        log_age = np.log(relative)
        squashed = 3 - 6 / (1 + relative)
        features = {
            "age": squashed,
            "great_age": _squash(relative / 8) + 1.5,
            "pending_age": (squashed + 3) * seen.pending - 2,
            "inverse_age": 2 / age - 1,
            "pending": 2 * seen.pending - 1,
            "success": 4 * success - 2,
            "log_success": np.maximum(np.log(success), -6) + 1,
            "share": 4 * np.sqrt(share) - 2,
            "inverse_period": 2 / period - 1,
            "slots_left": 2 / (seen.slots_per_frame - seen.slot) - 1,
            "slots_per_frame": 2 / seen.slots_per_frame - 1,
        }
        features |= _observed_options(seen, period) | self._constant_options(seen, age, period)
        # A client's part of the value is about a tenth of the steps until its next delivery,
        # and grows with its cost.
        growth = np.minimum(1 + relative, 1e3) ** min(self.network.cost.power or 0, 3)
        value_scale = 0.1 * share * period * seen.slots_per_frame * growth
        if hasattr(seen, "failures"):  # After many failures, a delivery is further off.
            value_scale *= np.sqrt(1 + success * np.minimum(seen.failures, 1e3))
        return (seen.pending, log_age, share, value_scale), features

    def _period(self, seen: SimpleNamespace, success: Array, share: Array) -> Array:
        """The natural number of frames between a client's deliveries."""
        squared = (1 / (share * success * seen.slots_per_frame)) ** 2
        if hasattr(seen, "arrival_rate"):
            squared += (1 / seen.arrival_rate - 1) ** 2
        if self._price is not None:
            squared += 2 * self._price / (seen.weight * success)
        return np.sqrt(np.clip(squared, 0.25, 1e18))

    def _constant_options(self, seen: SimpleNamespace, age: Array, period: Array) -> dict[str, Any]:
        """Features of the options that the network states and the observation leaves out."""
        features = {}
        if self._correlation is not None:
            features["correlation"] = self._correlation
        if self._price is not None:
            features["price"] = _squash(self._price / (seen.weight * period))
        if self._last_age is not None:
            features["age_to_limit"] = 4 * age / self._last_age - 2
            features["weight"] = _squash(seen.weight / seen.weight.mean(axis=0))
            for ahead in (1, 2, 3):
                features[f"cost_in_{ahead}"] = 2 * self._bounded_cost(age + ahead) - 1
        return features

    def _bounded_cost(self, age: Array) -> NDArray[Any]:
        """The cost at `age`, from 0 to 1."""
        assert self._last_age is not None
        if self._table is None:
            return age >= self._last_age
        places = np.minimum(age, self._last_age).astype(np.intp) - 1
        return self._table[np.arange(len(self._table))[:, None], places]


def _observed_options(seen: SimpleNamespace, period: Array) -> dict[str, Any]:
    """Features of the columns that options add."""
    features = {}
    if hasattr(seen, "mean_success"):
        features["success_now"] = 4 * seen.success - 2
        features["success_over_mean"] = _squash(seen.success / seen.mean_success)
    if hasattr(seen, "arrival_rate"):
        features["arrival_rate"] = 4 * np.sqrt(seen.arrival_rate) - 2
        features["packet_age"] = _squash(seen.packet_age * seen.arrival_rate)
        features["packet_age_over_age"] = 4 * seen.packet_age / seen.next_age - 1
        features["next_age"] = _squash(seen.next_age / period)
    if hasattr(seen, "queue_length"):
        features["queue_length"] = _squash(seen.queue_length / 3)
    if hasattr(seen, "failures"):
        features["failures_over_age"] = _squash(4 * seen.failures / seen.age)
    for name in ("failures", "attempts"):
        if hasattr(seen, name):
            for scale in (1, 8, 64):
                features[f"{name}_over_{scale}"] = _squash(getattr(seen, name) / scale)
    return features


def _squash(ratio: NDArray[Any]) -> NDArray[Any]:
    """Maps 0, 1 and infinity to -2, 0 and 2."""
    return 2 - 4 / (1 + ratio)


def _column(values: Any) -> Array | None:
    return None if values is None else np.array(values, np.float32)[:, None]


class BroadcastLearning(Learning):
    def __init__(self, network: BroadcastNetwork) -> None:
        self.network = network
        self.features = BroadcastFeatures(network)
        self.needs_dither = "failures" in network._layout.columns
        self.partially_observed = network.trace is not None or network.knowledge == "none"
        self.may_idle = self.features.may_idle
        # The features presume a cost that is bounded, or a low power of the age.
        self.by_columns = _is_steep(network.cost) and not (
            self.partially_observed or isinstance(network, RandomNetworks)
        )

    def episode_frames(self, frames: int) -> int:
        alike = isinstance(self.network, Network) and self.network.knowledge != "none"
        return super().episode_frames(frames) if alike else frames

    def stored_fields(self) -> dict[str, Any]:
        trace = self.network.trace
        return self.network._fields() | ({} if trace is None else {"trace": trace.values})

    def meaning(self) -> list[str]:
        fields, chosen = self.network._fields(), ("buffer", "knowledge", "cost")
        named = [
            f"{name}={checks.shown(fields[name])}" if name in chosen else name
            for name in self.network.options
        ]
        return [" and ".join(named) or "no options"]


def _is_steep(cost: Cost) -> bool:
    if cost.table is None:
        return (cost.power or 0) > 3
    # Whether a table rises over a hundred times as far as its first rise.
    rises = [[value - row[0] for value in row if value > row[0]] for row in cost.table]
    return any(row and row[-1] > 100 * row[0] for row in rises)
