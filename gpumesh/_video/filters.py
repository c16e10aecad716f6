"""FFmpeg's filters."""

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator

import av
import av.filter

from gpumesh._files.errors import Report
from gpumesh._video.timing import Timed
from gpumesh.backends.cpu import get_num_threads


def graph_for(like: av.VideoFrame, *filters: tuple[str, str]) -> av.filter.Graph:
    """A chain of (name, arguments), for frames of the same size, format and colours as `like`."""
    graph = av.filter.Graph()
    graph.threads = get_num_threads()
    start = graph.add(
        "buffer",
        f"video_size={like.width}x{like.height}:pix_fmt={like.format.name}:time_base=1"
        f":colorspace={like.colorspace}:range={like.color_range}",
    )
    graph.link_nodes(start, *(graph.add(*each) for each in filters), graph.add("buffersink")).configure()
    return graph


def through(graph: av.filter.Graph, frame: av.VideoFrame) -> av.VideoFrame:
    """For filters that give one frame for each, at once."""
    graph.vpush(frame)
    return graph.vpull()


class Deinterlacer:
    """Makes progressive those frames that say they are interlaced: one frame for each, at the same time."""

    def __init__(self, report: Report) -> None:
        self._report: Report | None = report
        self._graph: av.filter.Graph | None = None
        self._look: object = None
        self._inside: deque[Timed] = deque()

    def apply(self, items: Iterable[Timed]) -> Iterator[Timed]:
        for item in items:
            yield from self._push(item) if item.is_frame else [item]
        yield from self._flush()

    def _push(self, item: Timed) -> Iterator[Timed]:
        if item.look != self._look:
            yield from self._flush()
        if self._graph is None and item.content.interlaced_frame:
            self._graph = graph_for(item.content, ("bwdif", "mode=send_frame:deint=interlaced"))
            self._look = item.look
            if self._report:
                self._report("it is interlaced: each pair of fields was deinterlaced into one frame")
                self._report = None
        if self._graph is None:
            yield item
            return
        self._inside.append(item)
        self._graph.vpush(item.content)
        yield from self._pull(self._graph)

    def _pull(self, graph: av.filter.Graph) -> Iterator[Timed]:
        with contextlib.suppress(av.BlockingIOError, av.EOFError):
            while True:
                frame = graph.vpull()
                yield self._inside.popleft()._replace(content=frame)

    def _flush(self) -> Iterator[Timed]:
        if graph := self._graph:
            self._graph = None
            graph.vpush(None)
            yield from self._pull(graph)
