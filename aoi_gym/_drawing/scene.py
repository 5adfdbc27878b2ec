"""The `Scene` of the kinds that show a run as a timeline."""

import abc
from typing import TYPE_CHECKING

from aoi_gym._drawing.timeline import Timeline, timeline_text

if TYPE_CHECKING:
    from PIL.Image import Image


class TimelineScene(abc.ABC):
    @abc.abstractmethod
    def timeline(self) -> Timeline: ...

    def text(self) -> str:
        return timeline_text(self.timeline())

    def picture(self) -> "Image":
        from aoi_gym._drawing.timeline_picture import timeline_picture

        return timeline_picture(self.timeline())
