"""The model, written plainly and slowly. It imports nothing from the package."""

from collections import deque

import numpy as np

CHANNEL, ARRIVAL, TRACE_START = 1, 2, 5


def splitmix(key, count):
    z = (key + count * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def key(seed, stream, client):
    return splitmix(splitmix(splitmix(seed, 1), stream), client)


def uniform(seed, stream, client, count):
    return (splitmix(key(seed, stream, client), count) >> 12) / 2**52


class Transcription:
    """One episode. `fields` gives every per-client value as a list."""

    def __init__(self, fields, seed):
        self.seed, self.p, self.weights = seed, fields["success"], fields["weights"]
        self.clients = range(len(self.p))
        self.arrivals, self.buffer = fields.get("arrivals"), fields.get("buffer", "latest")
        self.rho, self.trace = fields.get("correlation"), fields.get("trace")
        self.knowledge = fields.get("knowledge", "statistics")
        self.cost = fields.get("cost", "linear")
        self.price = fields.get("transmission_cost", [0] * len(self.p))
        self.channels = fields.get("channels", 1)
        self.steps = max(self.channels, fields["slots_per_frame"])
        self.age = list(fields["initial_ages"])
        self.queues = [deque() for _ in self.clients]  # The frames in which the packets arrived.
        self.outcomes = [[] for _ in self.clients]
        self.peaks = [[] for _ in self.clients]
        self.ages, self.rewards = [], []
        self.belief, self.on = list(self.p), None
        self.frame = self.slot = self.time = self.wasted = 0
        self.begin_frame()
        self.move_channels()

    def f(self, i, age):
        if self.cost in ("linear", "quadratic"):
            return age if self.cost == "linear" else age * age
        if "power" in self.cost:
            return age ** self.cost["power"]
        if "deadline" in self.cost:
            return age > self.cost["deadline"][i]
        table = self.cost["table"][i]
        return table[min(age, len(table)) - 1]

    def begin_frame(self):
        self.next_age, self.chosen = [age + 1 for age in self.age], []
        for i, queue in enumerate(self.queues):
            new = not self.arrivals or uniform(self.seed, ARRIVAL, i, self.frame) < self.arrivals[i]
            if self.buffer == "none" or (new and self.buffer == "latest"):
                queue.clear()
            if new:
                queue.append(self.frame)

    def move_channels(self):
        if not (self.rho or self.trace or self.knowledge == "state"):
            return
        chances = list(self.p)
        if self.trace:
            row = key(self.seed, TRACE_START, 0) + 1 + self.time
            chances = self.trace[row % len(self.trace)]
        elif self.rho and self.time:
            for i, (p, rho) in enumerate(zip(self.p, self.rho, strict=True)):
                stays_on, comes_on = p + rho * (1 - p), p * (1 - rho)
                chances[i] = stays_on if self.on[i] else comes_on
                self.belief[i] = self.belief[i] * stays_on + (1 - self.belief[i]) * comes_on
        self.on = [uniform(self.seed, CHANNEL, i, self.time) < chances[i] for i in self.clients]

    def pending(self, i):
        return bool(self.queues[i]) and i not in self.chosen

    def transmit(self, i):
        attempt = len(self.outcomes[i]) + 1
        arrived = self.on[i] if self.on else uniform(self.seed, CHANNEL, i, attempt) < self.p[i]
        self.outcomes[i].append(arrived)
        self.belief[i] = float(arrived)
        if arrived:
            self.peaks[i].append(self.next_age[i] - 1)
            self.next_age[i] = self.frame - self.queues[i].popleft() + 1

    def step(self, action):
        """Play one step, and return the unscaled reward."""
        cost = sum(self.weights[i] * self.f(i, self.age[i]) for i in self.clients)
        if action in self.clients and self.pending(action):
            cost += self.steps * self.price[action]
            if self.channels > 1:
                self.chosen.append(action)
            else:
                self.transmit(action)
        elif action in self.clients:
            self.wasted += 1
        self.slot += 1
        if self.slot == self.steps:
            for i in self.chosen:
                self.transmit(i)
            self.ages.append(self.age)
            self.age, self.slot, self.frame = self.next_age, 0, self.frame + 1
            self.begin_frame()
        if self.channels == 1 or self.slot == 0:
            self.time += 1
            self.move_channels()
        self.rewards.append(-cost / len(self.p))
        return self.rewards[-1]

    def row(self, i):
        outcomes, queue, blind = self.outcomes[i], self.queues[i], self.knowledge == "none"
        if blind:
            success = (sum(outcomes) + 1) / (len(outcomes) + 2)
        elif self.knowledge == "state":
            success = self.on[i]
        else:
            success = self.belief[i] if self.rho else self.p[i]
        row = [self.age[i], self.pending(i), success, self.weights[i]]
        if self.knowledge == "state" or (self.rho and not blind):
            row.append(self.p[i])
        if self.arrivals:
            row += [self.arrivals[i], self.frame - queue[0] if queue else 0]
            row += [len(queue)] * (self.buffer == "fifo") + [self.next_age[i]]
        if self.trace or (self.rho and blind):
            row.append([*outcomes[::-1], True].index(True))
        return row + [len(outcomes)] * blind

    def observation(self):
        values = [value for i in self.clients for value in self.row(i)]
        return np.array([*values, self.slot, self.steps], dtype=np.float32)

    def mask(self):
        return [*map(self.pending, self.clients), True]
