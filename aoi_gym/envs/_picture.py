"""A scene as a picture. Pillow draws it in a tenth of the time that Matplotlib would take."""

import functools
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.ft2font import FT2Font
from PIL import Image, ImageColor, ImageDraw, ImageFont

from aoi_gym.envs._scene import Outcome, Scene

# Pixels. Video codecs want both sides of a picture to be multiples of 16.
_WIDTH, _TOP, _BOTTOM, _RIGHT, _IDLE_LANE = 768, 44, 48, 72, 16
# Pillow does not smooth shapes, so they are drawn larger and the picture is then reduced.
_ZOOM = 2
_INK, _GREY, _RULE, _AGE = "#1a1a1a", "#666666", "#dddddd", "#a9cfe8"
_COLORS = {"delivered": "#00704f", "lost": "#c84a00"}


class _Canvas:
    def __init__(self, height: int) -> None:
        self.image = Image.new("RGB", (_WIDTH * _ZOOM, height * _ZOOM), "white")
        self.draw = ImageDraw.Draw(self.image)

    def box(self, left: float, top: float, right: float, bottom: float, color: str) -> None:
        self.draw.rectangle([round(_ZOOM * v) for v in (left, top, right, bottom)], fill=color)

    def text(
        self, x: float, y: float, text: str, anchor: str, size: int = 12, color: str = _INK
    ) -> None:
        self.draw.text((_ZOOM * x, _ZOOM * y), text, color, _font(size), anchor)

    def mark(self, x: float, y: float, outcome: Outcome) -> None:
        """Shapes differ as well as colours, for print and for colour-blind readers."""
        x, y, r, color = _ZOOM * x, _ZOOM * y, _ZOOM * 4, _COLORS.get(outcome, _GREY)
        square, pen = (x - r, y - r, x + r, y + r), 2 * _ZOOM
        if outcome == "delivered":
            self.draw.ellipse(square, fill=color)
        elif outcome == "sent":
            self.draw.ellipse(square, outline=color, width=_ZOOM)
        elif outcome == "wasted":
            self.draw.rectangle(square, outline=_INK, width=_ZOOM)
        elif outcome == "lost":
            self.draw.line(square, color, pen)
            self.draw.line((x - r, y + r, x + r, y - r), color, pen)
        else:
            self.draw.line((x - r, y, x + r, y), color, pen)


def scene_picture(scene: Scene, window: int) -> Image.Image:
    """A lane for each client, `window` slots wide. Its size depends only on the network."""
    shown = len(scene.names)
    lane = min(max(400 // shown, 15), 60)
    floor = _TOP + shown * lane + _IDLE_LANE
    canvas = _Canvas(-(-(floor + _BOTTOM) // 16) * 16)
    names = [name if _drawable(name) else f"client {i}" for i, name in enumerate(scene.names)]
    left = 20 + max(_length(name) for name in ("idle", *names))
    right = _WIDTH - _RIGHT
    step = (right - left) / window
    oldest = np.max([scene.ages, *(slot.ages for slot in scene.slots)])
    # The scale moves in powers of two, so that it seldom jumps in an animation.
    full = max(4, 1 << (int(oldest) - 1).bit_length())

    canvas.text(10, 16, scene.status, "lm", 14)
    canvas.text(10, _TOP - 8, "client", "lm", color=_GREY)
    canvas.text(_WIDTH - 10, _TOP - 8, "age now", "rm", color=_GREY)
    for column, slot in enumerate(scene.slots):
        x = left + column * step
        if slot.slot == 0:
            canvas.box(x, _TOP, x, floor, _RULE)
        for i, age in enumerate(slot.ages.tolist()):
            base = _TOP + (i + 1) * lane
            canvas.box(x, base - (lane - 2) * age / full, x + step, base, _AGE)
    for i, name in enumerate(names):
        base = _TOP + (i + 1) * lane
        canvas.box(left, base, right, base, _GREY)
        canvas.text(left - 8, base - lane / 2, name, "rm")
        canvas.text(_WIDTH - 10, base - lane / 2, f"{scene.ages[i]:.0f}", "rm")
    canvas.text(left - 8, floor - _IDLE_LANE / 2, "idle", "rm", color=_GREY)

    # Frames are numbered about every tenth slot, where there is room.
    every, free = max(1, 10 // scene.slots_per_frame), 0.0
    for column, slot in enumerate(scene.slots):
        x = left + column * step
        if slot.outcome == "idle":
            canvas.mark(x + step / 2, floor - _IDLE_LANE / 2, "idle")
        elif slot.action < shown:
            canvas.mark(x + step / 2, _TOP + (slot.action + 1) * lane - 7, slot.outcome)
        if slot.slot == 0 and slot.frame % every == 0 and x > free:
            canvas.text(x, floor + 10, str(slot.frame), "lm", 11, _GREY)
            free = x + _length(str(slot.frame)) + 8
    canvas.text(_WIDTH - 10, floor + 10, "frame", "rm", color=_GREY)
    _legend(canvas, scene, floor + 32, full)
    return canvas.image.reduce(_ZOOM)


def add_caption(picture: Image.Image, caption: str) -> None:
    """Write a line in the top right corner of a scene's picture."""
    ImageDraw.Draw(picture).text((_WIDTH - 10, 16), caption, _INK, _font(14 // _ZOOM), "rm")


def in_palette(picture: Image.Image) -> Image.Image:
    """A scene's picture in the few colours of one fixed palette, which keeps a GIF small."""
    return picture.quantize(palette=_palette(), dither=Image.Dither.NONE)


@functools.cache
def _palette() -> Image.Image:
    """Each ink, and its blends with the two backgrounds at the edges of shapes."""
    inks = [ImageColor.getrgb(ink) for ink in (_INK, _GREY, _RULE, _AGE, *_COLORS.values())]
    papers = [ImageColor.getrgb(paper) for paper in ("white", _AGE)]
    blends = np.concatenate([np.linspace(ink, paper, 5) for ink in inks for paper in papers])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.unique(blends.round().astype(np.uint8), axis=0).tobytes())
    return palette


def _legend(canvas: _Canvas, scene: Scene, y: float, full: int) -> None:
    outcomes: list[Outcome] = ["delivered", "lost", "wasted"]
    if any(slot.outcome == "sent" for slot in scene.slots):
        outcomes.append("sent")
    canvas.box(10, y - 6, 22, y + 6, _AGE)
    canvas.text(28, y, f"age (a full lane is {full})", "lm")
    for index, outcome in enumerate(outcomes):
        canvas.mark(230 + 90 * index, y, outcome)
        canvas.text(240 + 90 * index, y, outcome, "lm")


@functools.lru_cache(maxsize=1024)
def _drawable(name: str) -> bool:
    """Whether the font has every letter. It draws any other, such as a Chinese one, as a box."""
    font = FT2Font(str(_font(12).path))
    return all(font.get_char_index(ord(c)) for c in name if c.isalpha())


def _length(text: str) -> float:
    return _font(12).getlength(text) / _ZOOM


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """Matplotlib's own font, which is the same on every system."""
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    return ImageFont.truetype(str(path), size * _ZOOM)
