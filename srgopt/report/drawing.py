"""Pictures as PNG, drawn here or by a second process that has made ready for it meanwhile.

Importing matplotlib takes as long as drawing a plan's pictures, and a thread cannot do it aside.
"""

import base64
import os
import signal
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from srgopt.report.document import Picture

if TYPE_CHECKING:
    from multiprocessing.connection import Connection


@dataclass(frozen=True)
class Panel:
    png: bytes
    size: tuple[int, int]
    caption: str

    @property
    def png_base64(self) -> str:
        return base64.b64encode(self.png).decode()


Drawn = tuple[list[list[Panel]], dict[str, bytes]]
"""Each picture's panels, and by name the pictures that are also saved on their own."""
MOST_PERIODS_SENT = 500
"""Pictures take their result along, and copies of a longer one would double the peak memory."""
_waiting: list["Connection"] = []


def prepare() -> None:
    """Let a second process make ready for the next `draw`, where that is safe and saves time.

    It ends after that drawing, or with this process.
    """
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return
    if _waiting or "matplotlib" in sys.modules or threading.active_count() > 1:
        return
    import multiprocessing

    context = multiprocessing.get_context("fork")
    if not context.current_process().daemon:
        with suppress(OSError):
            ours, theirs = zip(context.Pipe(), context.Pipe(), strict=True)
            context.Process(target=_serve, args=(theirs, ours), daemon=True).start()
            for end in theirs:
                end.close()
            _waiting.extend(ours)


def draw(pictures: Sequence[Picture], periods: int = 1) -> Drawn:
    """What the second process cannot draw is drawn here, where any error then shows."""
    if not pictures:
        return [], {}
    if _waiting and periods <= MOST_PERIODS_SENT:
        with _waiting.pop() as first, _waiting.pop() as second, suppress(Exception):
            # The first picture, of the regions, takes about as long as all the others.
            first.send(pictures[:1])
            second.send(pictures[1:])
            (panels, files), (more_panels, more_files) = first.recv(), second.recv()
            return panels + more_panels, files | more_files
    return _draw_here(pictures)


def _serve(ends: Sequence["Connection"], other_ends: Sequence["Connection"]) -> None:
    """Make ready, and then divide into two processes, each of which draws for one end."""
    for end in other_ends:
        end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(Exception):
        from srgopt.report.plots import canvas

        import_module("srgopt.report.plots.regions")
        with canvas.style():
            canvas.png(canvas.pixels(canvas.panel("Loads the fonts", "x", "y")[0]))
        own, other = ends if os.fork() else reversed(ends)
        other.close()
        own.send(_draw_here(own.recv()))


def _draw_here(pictures: Sequence[Picture]) -> Drawn:
    """A second thread compresses the panels that are ready while the next are drawn."""
    from srgopt.report.plots import canvas

    panels, sheets = [], {}
    with canvas.style(), ThreadPoolExecutor(1) as encoder:
        for picture in pictures:
            images, own = [], []
            for figure, caption in picture.draw():
                images.append(image := canvas.pixels(figure))
                own.append((encoder.submit(canvas.png, image), image.size, caption))
            panels.append(own)
            if picture.file and images:
                sheets[picture.file] = encoder.submit(canvas.png, canvas.tiled(images))
    done = [[Panel(png.result(), size, caption) for png, size, caption in own] for own in panels]
    return done, {name: sheet.result() for name, sheet in sheets.items()}
