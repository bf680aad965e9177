"""The beats that the engine is sure of, as a check on where a strap's beats were placed."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from earbeat.engine.dsp.arrays import Array
from earbeat.readings import Beat
from earbeat_host.references.matching import to_nearest
from earbeat_host.references.reference import LEAST_EVENTS, split_at, whole_runs

_SURE_BEAT = 0.8  # in runs of eight, such beats were all real on `heart-workout` and `heart-daily`
_AGREE_S = 0.05
_LEAST_AGAINST, _LONGEST_PAUSE_S = 16, 5  # on an unfamiliar rig, a lone run of eight can be false
# So many misses in so many beats contradict. One or two are the engine's or the strap's own slips, and under loud
# steps the engine can be sure of false beats for ten seconds.
_AT_REST, _UNDER_STEPS = (4, 8), (45, 70)
_SHIFTS_S = np.arange(-0.45, 0.1, 0.005)  # back from the second heart sound, at the most
_SHIFT_COST = 0.05  # keeps a fast, even pulse from slipping by a whole beat
_CADENCE_DELAY_S = 10  # from the first step to the first cadence
_SAME_RATE = 0.03


def sure_runs(beats: Sequence[Beat]) -> list[Array]:
    """The times of the beats that the engine is sure of, cut at each doubtful or missing one."""
    sure = np.array([(beat.confidence or 0) >= _SURE_BEAT for beat in beats], bool)
    runs_s = split_at(np.array([beat.time_s for beat in beats]), ~(sure[1:] & sure[:-1]), 2)
    return [whole for run in runs_s for whole in whole_runs(run)]


def _dense(missed: Array, least: int, window: int) -> Array:
    """The misses that lie in a window with at least so many. Near the ends the window is mirrored, if it fits."""
    mode = "mirror" if len(missed) >= window else "constant"
    many = ndimage.uniform_filter1d(missed * 1.0, window, mode=mode) * window > least - 0.5
    return missed & ndimage.maximum_filter1d(many, window + 1)


class Witness:
    """The sound counts as *clear* wherever the engine is sure of eight beats or more in a row.

    `cadences_spm` are by the second, for the rows that have one.
    """

    def __init__(self, beats: Sequence[Beat] = (), cadences_spm: Mapping[int, float] | None = None) -> None:
        self._stepping_s, self._cadences_spm = np.array(sorted((cadences_spm or {}).items())).reshape(-1, 2).T
        sure_s = np.array([beat.time_s for beat in beats if (beat.confidence or 0) >= _SURE_BEAT])
        runs_s = whole_runs(sure_s, LEAST_EVENTS)
        self.beats_s = np.concatenate([[], *runs_s])
        self._edges_s = np.array([(run[0] - _AGREE_S, run[-1] + _AGREE_S) for run in runs_s]).ravel()
        self._weighty_s = np.concatenate(
            [[], *split_at(self.beats_s, np.diff(self.beats_s) > _LONGEST_PAUSE_S, _LEAST_AGAINST)]
        )

    def is_clear(self, times_s: Array) -> Array:
        """For each time in the audio."""
        return np.searchsorted(self._edges_s, times_s) % 2 == 1

    def under_steps(self, times_s: Array) -> Array:
        """For each time in the audio."""
        return np.isin(np.ceil(times_s), self._stepping_s)

    def cadence_spm(self, times_s: Array) -> Array:
        """For each time in the audio, from the first step on; NaN at rest."""
        after = np.searchsorted(self._stepping_s, times_s)
        soon = np.append(self._stepping_s, np.inf)[after] - times_s <= _CADENCE_DELAY_S
        return np.where(soon, np.append(self._cadences_spm, np.nan)[after], np.nan)

    def in_step(self, beats_s: Array, times_s: Array) -> Array:
        """For each of `times_s`, whether `beats_s` come at the rate of the steps or of the strides there."""
        intervals_s = np.interp(times_s, beats_s[1:], ndimage.median_filter(np.diff(beats_s), 9, mode="mirror"))
        steps = intervals_s * self.cadence_spm(times_s) / 60
        return (np.abs(steps - 1) < _SAME_RATE) | (np.abs(steps / 2 - 1) < _SAME_RATE)

    def agrees(self, times_s: Array) -> Array:
        """For each time, whether a sure beat is there."""
        return np.abs(to_nearest(times_s, self.beats_s)) < _AGREE_S if len(self.beats_s) else self.is_clear(times_s)

    def contradicts(self, times_s: Array) -> Array:
        """For each of consecutive beats, whether it is among beats in clear sound that mostly miss the sure ones."""
        clear, verdicts = np.flatnonzero(self.is_clear(times_s)), np.zeros(len(times_s), bool)
        if len(clear):
            # The engine may skip beats, so it is the nearest sure beat that has to lack a partner.
            nearest_s = times_s[clear] + to_nearest(times_s[clear], self.beats_s)
            missed = np.abs(to_nearest(nearest_s, times_s)) >= _AGREE_S
            missed &= np.abs(to_nearest(nearest_s, np.append(self._weighty_s, np.inf))) < _AGREE_S
            stepping = self.under_steps(times_s[clear])
            verdicts[clear] = _dense(missed & ~stepping, *_AT_REST) | _dense(missed, *_UNDER_STEPS)
        return verdicts

    def best_shift(self, times_s: Array) -> tuple[float, float] | None:
        """The shift that takes beats from whichever wave they fitted onto the sure beats, and the share that agree.

        None where too few lie in clear sound.
        """
        if len(times_s := times_s[self.is_clear(times_s)]) < LEAST_EVENTS:
            return None
        times_s = times_s[:: 1 + len(times_s) // 1000]
        misses_s = np.abs(to_nearest(times_s + _SHIFTS_S[:, None], self.beats_s))
        best = (np.minimum(misses_s, 2 * _AGREE_S).mean(axis=1) + _SHIFT_COST * np.abs(_SHIFTS_S)).argmin()
        return float(_SHIFTS_S[best]), float(np.mean(misses_s[best] < _AGREE_S))
