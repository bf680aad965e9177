"""Notices when the network takes footsteps for beats, as it can on a rig that sounds unlike its training data.

A heart does not become much louder and change its rate in the same moment. So where the sound has grown louder than it
was at rest, and the network's beats are even and faster than the wearer's, two of three signs rule them out: they lie
on that sound, they are far faster, or the sound is far louder although the network hears no steps.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.engine.dsp.smoothing import moving_average
from earbeat.engine.heart.features import OUTPUT_HZ, RATE_HZ
from earbeat.engine.heart.slope import slope_of

_WINDOW_S = 3
_RESTING_S = 20  # the power at rest is the median over so many seconds
# In power, and in rate. Real hearts in the corpus swell with a deep breath by up to 3 and 1.22 within the window.
_LOUDER, _FAR_LOUDER = 2.5, 6
_FASTER, _FAR_FASTER = 1.09, 1.25
_LOUDER_PEAKS = 2.0  # a heart that suddenly races raises the mean power too, but not its peaks
_SMOOTHING = 16  # frames over which both curves are averaged, since a pulse's mark may lie beside its loudest part
_LEAST_CORRELATION = 0.4  # a heart that is independent of the steps seldom reaches this within the window
_PEAK = 0.3
_EVEN_INTERVALS, _UNEVENNESS = 3, 0.16  # so many of the latest intervals agree within this share, as those of steps do
_AGREEING = 0.06  # the network has found the wearer's rhythm again
_STALE_S = 8  # after so long without a rate, the earbuds may be in other ears
_HOLD_S = 10  # the network is believed again after so many seconds of hearing the steps, or of agreeing on the rate


class IntruderWatch:
    """`present` is true while the network's beats are not to be believed."""

    def __init__(self) -> None:
        self._resting_power: deque[float] = deque(maxlen=_RESTING_S)
        self._resting_peak: deque[float] = deque(maxlen=_RESTING_S)
        self._rates_bpm: deque[float] = deque(maxlen=_WINDOW_S + 1)
        self._hold_s = self._silent_s = 0
        self._unexplained = False  # the sound is loud, and not because the heart is

    @property
    def present(self) -> bool:
        return self._hold_s > 0

    def listen(self, ears: Array, beat: Array, stepping: bool) -> None:
        """Takes the network's window of samples by ears, its probability of a beat, and whether it hears steps."""
        if not self._resting_power:
            return
        power, beat = _power(ears[-_WINDOW_S * RATE_HZ - 1 :]), beat[-_WINDOW_S * OUTPUT_HZ :]
        louder = float(power.mean()) / (median(self._resting_power) or math.inf)
        self._unexplained = louder > _LOUDER
        if not self._unexplained:
            self._hold_s = 0
        elif rate_bpm := _even_rate_bpm(beat):
            # The oldest rate is from before the window, so these pulses have had no part in it.
            faster, on_the_sound = rate_bpm / self._rates_bpm[0], _on_the_sound(power, beat)
            signs = on_the_sound + (faster > _FAR_FASTER) + (louder > _FAR_LOUDER and not stepping)
            if faster > _FASTER and signs >= 2 and power.max() > _LOUDER_PEAKS * median(self._resting_peak):
                self._hold_s = _HOLD_S
            elif on_the_sound:
                self._unexplained = False
            elif abs(rate_bpm / self._rates_bpm[-1] - 1) < _AGREEING:
                self._hold_s = max(self._hold_s - 1, 0)

    def end_second(self, ears: Array, rate_bpm: float | None, learnt: bool, still: bool) -> None:
        """Takes that second's sound and the rate given for it, whether the beat is learnt, and if no step was heard."""
        self._silent_s = 0 if rate_bpm else self._silent_s + (not self.present)
        if not learnt or self._silent_s > _STALE_S:
            self._resting_power.clear()
            self._resting_peak.clear()
            self._hold_s, self._unexplained = 0, False
        elif rate_bpm:
            self._rates_bpm.append(rate_bpm)
            self._hold_s = max(self._hold_s - (not still), 0)
            if still and not (self._unexplained or self.present):
                power = _power(ears)
                self._resting_power.append(float(power.sum()) / RATE_HZ)
                self._resting_peak.append(float(power.max()))


def _power(ears: Array) -> Array:
    """Of the first difference, summed over the ears, for each sample but the first."""
    slope = slope_of(ears)
    return np.einsum("ij,ij->j", slope, slope)


def _even_rate_bpm(beat: Array) -> float | None:
    """The rate of the network's latest beats, if they are as even as steps."""
    onsets = np.flatnonzero((beat[1:] > _PEAK) & (beat[:-1] <= _PEAK))
    intervals = np.diff(onsets[-_EVEN_INTERVALS - 1 :]).tolist()
    if len(intervals) < _EVEN_INTERVALS or max(intervals) > (1 + _UNEVENNESS) * min(intervals):
        return None
    return 60 * OUTPUT_HZ / median(intervals)


def _on_the_sound(power: Array, beat: Array) -> bool:
    """Whether the probability of a beat rises and falls with the sound's envelope."""
    curves = moving_average(np.stack([np.sqrt(power).reshape(len(beat), -1).sum(axis=1), beat]), _SMOOTHING)
    envelope, pulses = curves - curves.mean(axis=1, keepdims=True)
    return bool(envelope @ pulses > _LEAST_CORRELATION * math.sqrt((envelope @ envelope) * (pulses @ pulses)))
