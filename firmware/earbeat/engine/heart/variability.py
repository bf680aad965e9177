"""RMSSD and SDNN over the last minute, given only while the beats can be trusted."""

import math
from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from earbeat.engine.dsp.arrays import windows
from earbeat.engine.heart.beats import WINDOW_S
from earbeat.readings import Beat

_WINDOW_S, _LEAST_S = 60, 30
_SURE = 0.6  # the least confidence of a beat that counts
_USABLE_SHARE = 0.9  # of the window, which normal intervals must cover
_LEAST_TICKS = 6
_LEAST_BEATS, _STALE_S = 15, 4
_NORMAL_DEVIATION = 0.25  # from the median of seven intervals, as artefact filters for HRV commonly allow


class Variability:
    """The root mean square of successive differences, and the standard deviation, of normal-to-normal intervals."""

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._sure: list[bool] = []

    def sway_s(self, time_s: float) -> float:
        """How far the beats of the last 10 s lie from exact time (RMS), allowing for missed ones. Infinite if few."""
        times_s = np.array([beat_s for beat_s in self._times_s if beat_s > time_s - WINDOW_S])
        if len(times_s) < _LEAST_TICKS:
            return math.inf
        intervals_s = np.diff(times_s)
        counts = np.append(0, np.rint(intervals_s / np.median(intervals_s)).cumsum())
        return float(np.std(times_s - np.polyval(np.polyfit(counts, times_s, 1), counts)))

    def update(self, time_s: float, beats: Iterable[Beat], wanted: bool) -> tuple[float, float] | tuple[None, None]:
        """Takes this second's beats. Returns RMSSD and SDNN in ms, where they are `wanted` and known."""
        for beat in beats:
            self._times_s.append(beat.time_s)
            self._sure.append((beat.confidence or 0) >= _SURE)
        old = bisect_left(self._times_s, time_s - _WINDOW_S)
        del self._times_s[:old], self._sure[:old]
        if not wanted or len(self._times_s) < _LEAST_BEATS or self._times_s[-1] < time_s - _STALE_S:
            return None, None
        times_s, sure = np.array(self._times_s), np.array(self._sure)
        intervals_s = times_s[1:] - times_s[:-1]
        # Only normal-to-normal intervals count: those around a premature or missed beat are left out.
        padded_s = np.concatenate([intervals_s[3:0:-1], intervals_s, intervals_s[-2:-5:-1]])
        usual_s = np.sort(windows(padded_s, 7))[:, 3]
        normal = sure[1:] & sure[:-1] & (np.abs(intervals_s / usual_s - 1) < _NORMAL_DEVIATION)
        normal_s = intervals_s[normal]
        if (total_s := normal_s.sum()) < max(_LEAST_S, _USABLE_SHARE * (time_s - 3 - times_s[0])):
            return None, None
        changes_s = (intervals_s[1:] - intervals_s[:-1])[normal[1:] & normal[:-1]]
        spread_s = normal_s - total_s / len(normal_s)
        rmssd_s, sdnn_s = (
            math.sqrt(changes_s @ changes_s / len(changes_s)),
            math.sqrt(spread_s @ spread_s / (len(spread_s) - 1)),
        )
        return 1000 * rmssd_s, 1000 * sdnn_s
