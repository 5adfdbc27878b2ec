"""Keeps an episode's last slots, and shows them as a picture, as text or in a window."""

import time
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym._model.network import AnyNetwork
from aoi_gym._model.observation import columns
from aoi_gym.envs._scene import Outcome, Scene, Slot, scene_text, short_name
from aoi_gym.envs._shared import RENDER_FPS

WINDOW = 60  # Slots kept and drawn.
MAX_SHOWN = 100  # Clients kept and drawn.


class Viewer:
    """Its memory grows neither with the episode nor, past `MAX_SHOWN`, with the clients."""

    def __init__(self, network: AnyNetwork, render_mode: str) -> None:
        self._network, self._mode = network, render_mode
        self._stride = len(columns(network))
        self._shown = min(network.clients, MAX_SHOWN)
        self._age_column = slice(0, self._shown * self._stride, self._stride)
        self._ages = np.array(network.initial_ages[: self._shown], dtype=np.float32)
        self._past: deque[tuple[NDArray[np.float32], int, bool, tuple[int, ...]]] = deque(
            maxlen=WINDOW
        )
        self._steps = 0
        self._screen: _Screen | None = None

    def reset(self, observation: NDArray[np.float32]) -> None:
        self._past.clear()
        self._steps = 0
        self._ages = observation[self._age_column].copy()

    def record(
        self,
        before: NDArray[np.float32],
        action: int,
        after: NDArray[np.float32],
        delivered: tuple[int, ...],
    ) -> None:
        """Note one step. This is cheap, since most environments that record never render."""
        pending = action < self._network.clients and bool(before[action * self._stride + 1])
        self._past.append((self._ages, action, pending, delivered))
        self._ages = after[self._age_column].copy()
        self._steps += 1

    def render(self) -> Any:
        """An RGB array for "rgb_array", text for "ansi", and None for "human"."""
        if self._mode == "ansi":
            return scene_text(self.scene())
        if self._mode == "rgb_array":
            return np.array(self.picture())
        self._screen = self._screen or _Screen()
        self._screen.show(self)
        return None

    def picture(self) -> Any:
        """The scene as a Pillow image."""
        from aoi_gym.envs._picture import scene_picture

        return scene_picture(self.scene(), WINDOW)

    def scene(self) -> Scene:
        network, per_frame = self._network, self._network.steps_per_frame
        steps = range(self._steps - len(self._past), self._steps)
        served = {
            (step // per_frame, client)
            for step, (*_, delivered) in zip(steps, self._past, strict=True)
            for client in delivered
        }
        slots = []
        for step, (ages, action, pending, delivered) in zip(steps, self._past, strict=True):
            frame, slot = divmod(step, per_frame)
            outcome: Outcome
            if not pending:
                outcome = "idle" if action == network.clients else "wasted"
            elif network.channels == 1:
                outcome = "delivered" if action in delivered else "lost"
            elif frame == self._steps // per_frame:
                outcome = "sent"
            else:
                outcome = "delivered" if (frame, action) in served else "lost"
            slots.append(Slot(frame + 1, slot, ages, action, outcome))
        status = "Before the first slot"
        if slots:
            status = f"After slot {slots[-1].slot + 1} of {per_frame} in frame {slots[-1].frame}"
        if self._shown < network.clients:
            status += f" (the first {self._shown} of {network.clients:,} clients)"
        names = [short_name(name) for name in network.names[: self._shown]]
        return Scene(names, per_frame, self._ages, slots, status)

    def close(self) -> None:
        if self._screen is not None:
            self._screen.close()
        self._screen = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_screen": None}


class _Screen:
    """A window, or a notebook's output, or on a machine with neither, the terminal."""

    def __init__(self) -> None:
        import matplotlib.pyplot as plt
        from matplotlib.backends import BackendFilter, backend_registry

        backend = plt.get_backend().lower()
        self._notebook = "inline" in backend
        self._headless = backend in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
        self._target: Any = None
        self._due = 0.0

    def show(self, viewer: Viewer) -> None:
        if self._headless:
            print(scene_text(viewer.scene()))
        elif self._notebook:
            self._in_notebook(viewer.picture())
        else:
            self._in_window(viewer.picture())
        time.sleep(max(0.0, self._due - time.monotonic()))
        self._due = time.monotonic() + 1 / RENDER_FPS

    def _in_notebook(self, picture: Any) -> None:
        from IPython.display import display

        if self._target is None:
            self._target = display(picture, display_id=True)
        else:
            self._target.update(picture)

    def _in_window(self, picture: Any) -> None:
        import matplotlib.pyplot as plt

        if self._target is None:
            figure = plt.figure(figsize=(picture.width / 100, picture.height / 100), dpi=100)
            axes = figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._target = axes.imshow(picture)
            figure.show()
        # Once the user has closed the window, the episode goes on without it.
        if plt.fignum_exists(self._target.figure.number):
            self._target.set_data(picture)
            self._target.figure.canvas.draw_idle()
            self._target.figure.canvas.flush_events()

    def close(self) -> None:
        import matplotlib.pyplot as plt

        if self._target is not None and not self._notebook:
            plt.close(self._target.figure)
