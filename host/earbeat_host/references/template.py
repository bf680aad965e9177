"""The wearer's mean beat, as a matched filter that settles where a strap and a model disagree.

It is taken from the whitened waveform, so it needs no model and shares none of a model's errors.
"""

import numpy as np
from scipy import ndimage

from earbeat.engine.dsp.arrays import Array
from earbeat_host.references.evidence import Evidence

_HALF_S = 0.06  # of the template; the first heart sound lasts about 0.1 s
_MOST_AVERAGED = 400  # beats
_WINDOW = 24  # beats that are weighed together
_LEAST_Z = 3
_APART_S = (0.1, 0.4)  # between a first heart sound and a second
_LEAST_AVERAGED = 40  # beats; the mean of fewer has peaks of noise
_LOUDER = 1.5  # on `heart-motion`, the wave before a model's second heart sound was over twice as strong


def _around(sound: Evidence, times_s: Array, reach_s: float) -> Array:
    """Beats by lags by ears."""
    reach = round(reach_s * sound.rate_hz)
    places = np.rint(times_s * sound.rate_hz).astype(int)[:, None] + np.arange(-reach, reach + 1)
    return sound.values.take(places, axis=0, mode="clip")


def _mean_beat(sound: Evidence, times_s: Array, reach_s: float) -> Array:
    """Lags by ears."""
    return _around(sound, times_s[:: 1 + len(times_s) // _MOST_AVERAGED], reach_s).mean(axis=0)


def to_first_sound(sound: Evidence, times_s: Array, side: int) -> float:
    """What to add to beats that lie on a second heart sound; 0 unless a far stronger wave lies on that `side` of them.

    `side` is -1 for earlier and 1 for later. Such a wave alone does not show that they lie on the second sound: a
    slow pulse in the ear also starts 0.1 s before its peak.
    """
    if len(times_s) < _LEAST_AVERAGED:
        return 0
    heights = np.linalg.norm(_mean_beat(sound, times_s, _APART_S[1]), axis=1)
    lags_s = side * (np.arange(len(heights)) - len(heights) // 2) / sound.rate_hz
    best = heights.argmax()
    stands_out = heights[best] > _LOUDER * heights[lags_s < _HALF_S].max()
    return side * float(lags_s[best]) if stands_out and lags_s[best] >= _APART_S[0] else 0


class Template:
    """The mean of `sound`, which is the waveform alone, around beats whose times are not in doubt."""

    def __init__(self, sound: Evidence, times_s: Array) -> None:
        self._sound, self._beat = sound, _mean_beat(sound, times_s, _HALF_S)

    def _scores(self, times_s: Array, rivals_s: Array) -> Array:
        """For each beat, in standard deviations: the filter's output, and its excess over that at the rival."""
        own, rival = (
            np.tensordot(_around(self._sound, x, _HALF_S), self._beat.conj()).real for x in (times_s, rivals_s)
        )
        return np.array([own, own - rival]) / (np.hypot(own.std(), rival.std()) + 1e-30)

    def favours(self, times_s: Array, rivals_s: Array) -> bool:
        """Whether the beat is heard at `times_s`, and clearly better than at `rivals_s`, which has a time for each."""
        return bool(self._scores(times_s, rivals_s).sum(axis=1).min() >= _LEAST_Z * np.sqrt(len(times_s)))

    def favours_each(self, times_s: Array, rivals_s: Array) -> Array:
        """As `favours`, for each beat with its neighbours."""
        window = min(_WINDOW, len(times_s))
        means = ndimage.uniform_filter1d(self._scores(times_s, rivals_s), window, axis=1, mode="reflect")
        return means.min(axis=0) * np.sqrt(window) >= _LEAST_Z
