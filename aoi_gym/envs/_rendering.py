"""Shows one run's recent past as a picture, as text or in a window."""

import time
from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._problem import Observations, Scene

RENDER_MODES = ["human", "rgb_array", "ansi"]
RENDER_FPS = 4
METADATA: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}


class Viewer:
    """Passes a run's steps to its scene, and shows that scene in one render mode."""

    def __init__(self, scene: Scene, render_mode: str) -> None:
        self._scene, self._mode = scene, checks.one_of("render_mode", render_mode, RENDER_MODES)
        self._screen: _Screen | None = None

    def reset(self, observation: Observations) -> None:
        self._scene.reset(observation)
        if self._mode == "human":
            self.render()

    def record(self, action: int, observation: Observations) -> None:
        self._scene.record(action, observation)
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        """An RGB array for "rgb_array", text for "ansi", and None for "human"."""
        if self._mode == "ansi":
            return self._scene.text()
        if self._mode == "rgb_array":
            return np.array(self._scene.picture())
        self._screen = self._screen or _Screen()
        self._screen.show(self._scene)
        return None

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

    def show(self, scene: Scene) -> None:
        if self._headless:
            print(scene.text())
        elif self._notebook:
            self._in_notebook(scene.picture())
        else:
            self._in_window(scene.picture())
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
