"""A line joins anchors that agree. It maps the strap's clock to the audio's, with an offset and a drift."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from earbeat.engine.dsp.arrays import Array
from earbeat_host.references.anchors import Anchor

_MOST_DRIFT = 1e-4  # two crystals of 50 ppm
_REACH_S = 300  # beyond an anchor, where that drift comes to 30 ms
_DRIFT_FROM_S = 240  # over less, drift is smaller than the error of measuring it
_MOST_PAIRED = 200  # anchors of one line, in measuring the drift
_OPEN_LINES = 4


def _agree(one: Anchor, other: Anchor, tolerance_s: float) -> bool:
    """Whether their offsets are the same, give or take the drift."""
    return abs(one.offset_s - other.offset_s) <= tolerance_s + _MOST_DRIFT * abs(one.at_s - other.at_s)


@dataclass(frozen=True)
class Line:
    """Anchors of one part, in order. Between two lines of a part, the strap lost or gained time."""

    anchors: list[Anchor]

    @property
    def part(self) -> int:
        """The number of its part."""
        return self.anchors[0].segment.part

    def offsets_s(self, times_s: Array, drift: float) -> Array:
        """For times on the strap's clock: along the drift, and after the anchors where a clock strays from it."""
        at_s, own_s = np.array([(anchor.at_s, anchor.offset_s) for anchor in self.anchors]).T
        stray_s = ndimage.median_filter(own_s - drift * at_s, min(21, (len(at_s) - 1) | 1), mode="reflect")
        return drift * times_s + np.interp(times_s, at_s, stray_s)

    def held_to(self, trusted: Anchor, tolerance_s: float) -> "Line":
        """Without the anchors whose offset steps away from that of `trusted`, as when they lie on another wave."""
        place = next(number for number, anchor in enumerate(self.anchors) if anchor is trusted)
        earlier, later = [trusted], [trusted]
        for kept, anchors in ((earlier, self.anchors[:place][::-1]), (later, self.anchors[place + 1 :])):
            for anchor in anchors:
                if _agree(anchor, kept[-1], tolerance_s):
                    kept.append(anchor)
        return Line(earlier[::-1] + later[1:])

    def reach(self, times_s: Array) -> range:
        """The events of its part that it can speak for. Far from all anchors it is not known what the clocks did."""
        first_s, last_s = self.anchors[0].at_s, self.anchors[-1].at_s
        reach_s = max(_REACH_S, (last_s - first_s) / 2)
        return range(*np.searchsorted(times_s, [first_s - reach_s, last_s + reach_s]))


def join_anchors(anchors: list[Anchor], tolerance_s: float) -> list[Line]:
    """Each anchor joins a recent line of its part whose offset it shares, give or take the drift, or starts one."""
    lines: list[list[Anchor]] = []
    for anchor in sorted(anchors, key=lambda anchor: (anchor.segment.part, anchor.at_s)):
        for line in lines[::-1][:_OPEN_LINES]:
            if line[-1].segment.part == anchor.segment.part and _agree(anchor, line[-1], tolerance_s):
                line.append(anchor)
                break
        else:
            lines.append([anchor])
    return [Line(line) for line in lines]


def measure_drift(lines: list[Line]) -> float | None:
    """How much faster the audio's clock is: the median slope over pairs of anchors, weighted by their distance."""
    pairs = []
    for line in lines:
        some = line.anchors[:: 1 + len(line.anchors) // _MOST_PAIRED]
        pairs += [(b.at_s - a.at_s, b.offset_s - a.offset_s) for a in some for b in some if b.at_s > a.at_s]
    if not pairs or max(pairs)[0] < _DRIFT_FROM_S:
        return None
    spans_s, changes_s = np.array(sorted(pairs, key=lambda pair: pair[1] / pair[0])).T
    middle = np.searchsorted(np.cumsum(spans_s), spans_s.sum() / 2)
    return float(changes_s[middle] / spans_s[middle])
