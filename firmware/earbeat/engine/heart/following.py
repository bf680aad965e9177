"""Follows a clear heart from one full look to the next, by a matched filter alone.

The network and the tracker are most of the engine's work. While the wearer's learnt beat stands out and nothing else
changes, they would only confirm what the matched filter finds. A follower takes over the beats of the last look, and
measures each new one in the sound. It gives up as soon as a beat is missing, early or unlike the others, or the sound
around the beats changes. That same second then gets a full look.
"""

import math
from itertools import pairwise

import numpy as np

from earbeat.engine.dsp.arrays import Array, padded, shift_in
from earbeat.engine.heart.features import OUTPUT_HZ, RATE_HZ
from earbeat.engine.heart.slope import slope_of
from earbeat.engine.heart.stride import HISTORY, Strides
from earbeat.engine.heart.template import LENGTH
from earbeat.engine.heart.tracker import OLDEST, SAME_BEAT, timed
from earbeat.engine.heart.wearer import LATE

LEAST_BEATS = 5
"""A follower needs so many in the rate's window."""

# Places and lengths are in samples at 200 Hz. The limits were chosen to be about as wide as leaves the corpus's
# figures as they are with a full look in every second.
_REFRACTORY = 45  # no extra beat lies nearer to another than this
_RESTING_S = 60  # the longest time between two looks
# A beat may be early or late by this share of the last intervals, but not by so much that its second sound could pass.
_LEEWAY, _MOST_LEEWAY = 0.22, 40
_LEAST_LIKENESS, _LEAST_GAIN = 0.45, 0.4  # a beat's correlation coefficient with the learnt one, and its amplitude
_RIVAL = 0.65  # with another peak this high, as one cycle of the sound away, the beat's time is in doubt
_EXTRA_GAIN = 0.55  # against the beat after it; a match this strong between two beats may be a third
_LOUDEST, _NOISIEST = 1.6, 2.0  # in amplitude and in power, against the most that the last look heard
_DIASTOLE = 0.6  # the share of an interval after which the second heart sound is over
_UNSETTLED = LENGTH // 2 + SAME_BEAT  # a newer beat is not yet wholly in the sound, and is searched for again

_STRIDING_S = 14  # so that the network itself has marked most of the steps that are recalled
_LEAST_LOG_RATIO = 1.0  # of each beat
_EXTRA_LOG_RATIO = 3.0  # a peak this high between two beats may be a third
_LEAST_SWAY, _SWAYS = 1.5, 4  # the least scale of an interval's change, and how many of them are searched either way
_LEVEL_CHANGE = 2.0  # in power
_STEP_CLARITY = 0.7  # of the recalled steps against the network's, in mean square
_LATELY_S = 3


class Follower:
    """`places` are the beats of the rate's window, oldest first. They count back from the newest sample."""

    def __init__(self, places: list[float], seconds: int) -> None:
        self.places = places
        self._seconds_left = seconds

    @property
    def rate_bpm(self) -> float:
        """Over the same window as the tracker's."""
        return 60 * RATE_HZ * (len(self.places) - 1) / (self.places[-1] - self.places[0])

    def _next_second(self, settled: int) -> bool:
        """Keeps the beats that lay before the place `settled`. False once the next look is due."""
        self.places = [place - RATE_HZ for place in self.places if OLDEST + RATE_HZ <= place < settled]
        self._seconds_left -= 1
        return self._seconds_left >= 0 and len(self.places) >= LEAST_BEATS - 1


class RestFollower(Follower):
    """Without footsteps, correlates the slope of the sound with that of the learnt beat."""

    def __init__(self, places: list[float], ears: Array, beat: Array, kernel: Array) -> None:
        """`ears` is the sound of the look's window, as samples by ears. The rest is `WearerModel.matched_filter`."""
        super().__init__(places, _RESTING_S)
        self._newest = ears[-1:]
        self._slope = slope_of(ears)
        self._beat, self._kernel = beat, kernel
        self._beat_energy = float(np.vdot(self._beat, self._beat))
        self._loudest = _LOUDEST * np.abs(self._slope).max()
        self._noisiest = _NOISIEST * np.max([self._powers_between(*pair) for pair in pairwise(places)], axis=0)

    @property
    def clear(self) -> bool:
        """Whether the beats stand out so far that an extra one would raise the power of a diastole past its limit."""
        diastole = (1 - _DIASTOLE) * 60 * RATE_HZ / self.rate_bpm
        return bool(self._noisiest[1] / _NOISIEST * 2 * diastole < self._beat_energy)

    def follow(self, ears: Array) -> bool:
        """Takes the next second. Whether it held the heart as before, and nothing new."""
        slope, self._newest = slope_of(np.concatenate([self._newest, ears])), ears[-1:]
        if not self._next_second(-_UNSETTLED) or np.abs(slope).max() > self._loudest:
            return False
        shift_in(self._slope, slope)
        while (found := self._next_beat()) is not None:
            if (self._noisiest < self._powers_between(self.places[-1], found)).any():
                return False
            self.places.append(found)
        return self._due()[1] >= -_UNSETTLED

    def _due(self) -> tuple[int, int]:
        """The earliest and the latest place of the next beat."""
        interval = (self.places[-1] - self.places[-3]) / 2
        leeway = min(_LEEWAY * interval, _MOST_LEEWAY)
        return round(self.places[-1] + interval - leeway), round(self.places[-1] + interval + leeway)

    def _next_beat(self) -> float | None:
        """The best match at about one interval from the last beat, between samples.

        None unless it is like the learnt beat, its time is plain, and nothing before it matches too.
        """
        first, last = self._due()
        start, end = min(round(self.places[-1]) + _REFRACTORY, first), min(last, -SAME_BEAT)
        if end - first < 3:
            return None
        sound = padded(self._slope[:, start - LENGTH // 2 :], 0, LENGTH // 2)[:, : end - start + LENGTH - 1]
        all_gains = np.correlate(sound[0], self._kernel[0]) + np.correlate(sound[1], self._kernel[1])
        gains, sound = all_gains[first - start :], sound[:, first - start :]
        best = 1 + int(gains[1:-1].argmax())
        before, gain, after = gains[best - 1 : best + 2].tolist()
        segment = sound[:, best : best + LENGTH]
        like = np.vdot(self._beat, segment) > _LEAST_LIKENESS * math.sqrt(self._beat_energy * np.vdot(segment, segment))
        peaks = (gains[1:-1] > np.maximum(gains[:-2], gains[2:])) & (gains[1:-1] > _RIVAL * gain)
        if not like or gain <= max(_LEAST_GAIN, before, after) or np.count_nonzero(peaks) > 1:
            return None
        if all_gains[: max(first + best - _REFRACTORY - start, 0)].max(initial=0) > _EXTRA_GAIN * gain:
            return None
        return first + best + float((before - after) / (2 * (before - 2 * gain + after)))

    def _powers_between(self, beat: float, next_beat: float) -> tuple[float, float]:
        """Around the second heart sound, and in the quiet after it, where even a faint step or an extra beat shows."""
        first, middle, end = beat + LENGTH // 4, beat + _DIASTOLE * (next_beat - beat), next_beat - LENGTH // 4
        return _power(self._slope[:, round(first) : round(middle)]), _power(self._slope[:, round(middle) : round(end)])


class StrideFollower(Follower):
    """Under steady footsteps, picks the peaks of the wearer's likelihood ratio that continue the rhythm."""

    def __init__(self, places: list[float], ears: Array, step: Array) -> None:
        """`ears` is the sound of the look's window as samples by ears, and `step` the network's probability of one."""
        super().__init__(places, _STRIDING_S)
        self._power = _power(slope_of(ears[-_LATELY_S * RATE_HZ :]))
        self._step_clarity = _power(step[-_LATELY_S * OUTPUT_HZ :])
        self._sway = max(math.sqrt(_power(np.diff(places, 2))), _LEAST_SWAY)

    @property
    def rate_bpm(self) -> float:
        """The newest half second, which the matched filter has yet to reach, counts at the latest interval."""
        interval = self._interval()
        ahead = math.floor(-self.places[-1] / interval)
        return 60 * RATE_HZ * (len(self.places) - 1 + ahead) / (self.places[-1] + ahead * interval - self.places[0])

    def _interval(self) -> float:
        return (self.places[-1] - self.places[-4]) / 3

    def expects(self, ears: Array) -> bool:
        """Takes the next second. Whether it is about as loud as the last ones, and no look is due."""
        steady = self._power / _LEVEL_CHANGE < _power(slope_of(ears)) < self._power * _LEVEL_CHANGE
        return self._next_second(-LATE - SAME_BEAT) and steady

    def follow(self, log_ratio: Array, step: Array) -> bool:
        """Takes `WearerModel.log_ratio` and `StepMemory.recall` for that second. Whether beats and steps were clear."""
        found, last, interval = [], self.places[-1], self._interval()
        reach = min(_SWAYS * self._sway, interval / 4)
        while (expected := last + interval) + reach < -LATE:
            near = np.arange(round(expected - reach), round(expected + reach) + 1)
            # The prior is Student's t with 4 degrees of freedom, as the tracker's is.
            place = int(near[(log_ratio[near] - 2.5 * np.log1p(((near - expected) / self._sway) ** 2 / 4)).argmax()])
            if log_ratio[round(last) + _REFRACTORY : place - _REFRACTORY].max(initial=0) > _EXTRA_LOG_RATIO:
                return False
            found.append(last := place)
        if not found or log_ratio[found].min() < _LEAST_LOG_RATIO:
            return False
        self.places += timed(np.array(found), log_ratio).tolist()
        return _power(step) > _STEP_CLARITY * self._step_clarity


class StepMemory:
    """The probability of a step over the last minute, from which the matching strides give that in a new second."""

    def __init__(self) -> None:
        self._history = np.zeros(HISTORY, np.float32)  # it ends with the second that is yet to come

    def note(self, step: Array) -> None:
        """Takes the network's window of step probabilities, at the end of each second."""
        shift_in(self._history, np.zeros(RATE_HZ))
        samples = step.repeat(RATE_HZ // OUTPUT_HZ)
        self._history[-RATE_HZ - len(samples) : -RATE_HZ] = samples

    def recall(self, strides: Strides) -> Array:
        """The new second's, at `OUTPUT_HZ`. It is blurred where the matches don't agree on a step."""
        return strides.usual(self._history)[-RATE_HZ :: RATE_HZ // OUTPUT_HZ]


def _power(values: Array) -> float:
    return float(np.vdot(values, values)) / max(values.size, 1)
