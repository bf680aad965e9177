"""From the probability of a footstep to a chain of steps and their rate.

A Bayes filter follows the cadence, and dynamic programming then picks the peaks that best fit it, as in Ellis's
beat tracker for music.
"""

import operator
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median

import numpy as np

from earbeat.engine.dsp.arrays import Array, squared
from earbeat.engine.heart.features import OUTPUT_HZ

# These were chosen on mixtures of real gait with heart sounds.
_RATES_SPM = np.geomspace(60, 220, 200)
_DRIFT_PER_S = 0.02  # of the cadence
_RESTART_PER_S = 1e-6  # the probability of a jump to any other cadence
_FIT_S = 8
_FAINT, _FAINT_S = 0.15, 4  # the filter starts afresh once no peak has been this high for so long
_LEAST_PEAK, _SURE_PEAK, _SURE_MEAN = 0.04, 0.6, 0.75
_LONGEST_S, _SHORTEST_S = 1.8, 0.24
_PEAK_CREDIT, _MISS_COST = 1.4, 2.5  # in nats, for each step taken into the chain and each one missing from it
_SWAY = 0.06  # of one interval against the period
_SMOOTH = np.array([1, 3, 4, 3, 1]) / 12
_TRANSFORM = 4096


@dataclass(frozen=True)
class Steps:
    """The chain of steps in a window. Times count back from its end, so they are negative."""

    times_s: Array
    heights: Array
    periods: Array
    """Between neighbours: above 1 where steps were missed."""

    def rate_spm(self, from_s: float) -> float | None:
        """The mean since `from_s`, with missed steps filled in."""
        if len(self.times_s) < 3:
            return None
        counts = np.concatenate([[0], self.periods.cumsum()])
        filled_s = np.interp(np.arange(counts[-1] + 1), counts, self.times_s)
        inside_s = filled_s[filled_s > from_s].tolist()
        return 60 * (len(inside_s) - 1) / (max(inside_s) - min(inside_s)) if len(inside_s) > 2 else None

    def strength(self, from_s: float, rate_spm: float) -> float:
        """The mean height of the steps since `from_s`, counting those that are missing as 0."""
        heights = self.heights[self.times_s > from_s]
        return float(heights.sum() / max(len(heights), -from_s * rate_spm / 60 - 1, 1))


class StepTracker:
    """Follows one stream, at 60 to 220 steps/min."""

    def __init__(self) -> None:
        moves = np.exp(-np.abs(np.log(_RATES_SPM[:, None] / _RATES_SPM)) / _DRIFT_PER_S)
        self._moves = ((1 - _RESTART_PER_S) * moves / moves.sum(axis=0) + _RESTART_PER_S / len(moves)).astype("f4")
        self._posterior: Array = np.ones(len(_RATES_SPM), np.float32)

    def update(self, probability: Array) -> Steps:
        """Takes the network's latest window, at `OUTPUT_HZ`, once a second."""
        curve = np.convolve(probability, _SMOOTH, "same")
        window_s = len(curve) / OUTPUT_HZ
        places, heights = _peaks(curve)
        times_s = places / OUTPUT_HZ - window_s
        if period_s := _period_of_sure_steps(times_s, heights, window_s):
            self._posterior = self._moves[:, np.abs(_RATES_SPM - 60 / period_s).argmin()]
        else:
            period_s = 60 / self._filtered_rate_spm(curve)
        links, periods = _best_chain(times_s, heights, period_s, window_s)
        return Steps(times_s[links], heights[links], periods)

    def _filtered_rate_spm(self, curve: Array) -> float:
        """One step of the Bayes filter."""
        if curve[-_FAINT_S * OUTPUT_HZ :].max() < _FAINT:
            self._posterior = np.ones_like(self._posterior)
        posterior = self._moves @ self._posterior * (_periodicity(curve[-_FIT_S * OUTPUT_HZ :]) + 0.1) ** 2
        self._posterior = (posterior / posterior.sum()).astype(np.float32)
        return float(_RATES_SPM[posterior.argmax()])


def _period_of_sure_steps(times_s: Array, heights: Array, window_s: float) -> float | None:
    """Where the network is sure of every step, it knows better than the filter, which expects a steady rhythm."""
    sure_s = [later - earlier for earlier, later in pairwise(times_s[heights > _SURE_PEAK].tolist())]
    unbroken = len(sure_s) > 3 and sum(sure_s) > 0.7 * window_s and max(sure_s) < _LONGEST_S
    return median(sure_s) if unbroken and fmean(heights[heights > _FAINT].tolist()) > _SURE_MEAN else None


def _peaks(curve: Array) -> tuple[Array, Array]:
    """The places, refined between samples, and the heights of the local maxima."""
    before, at, after = curve[:-2], curve[1:-1], curve[2:]
    found = ((at > before) & (at >= after) & (at > _LEAST_PEAK)).nonzero()[0]
    before, at, after = before[found], at[found], after[found]
    return found + 1 + 0.5 * (before - after) / (before - 2 * at + after), at


def _periodicity(curve: Array) -> Array:
    """For each cadence, how well a train of pulses fits it, from 0 to about 1.

    The spectrum also peaks at twice the rate and the autocorrelation at half of it. Their product peaks at neither.
    """
    centred = curve - curve.mean()
    power = squared(np.fft.rfft(centred, _TRANSFORM))
    lags = np.fft.irfft(power)[: len(curve)]
    repeats = np.interp(60 * OUTPUT_HZ / _RATES_SPM, np.arange(len(lags)), lags) / (lags[0] + 1e-9)
    tone = np.interp(_RATES_SPM * (_TRANSFORM / 60 / OUTPUT_HZ), np.arange(len(power)), np.sqrt(power))
    return np.sqrt(np.maximum(repeats, 0) * tone / (np.abs(centred).sum() + 1e-9))


def _best_chain(times_s: Array, heights: Array, period_s: float, window_s: float) -> tuple[Array, Array]:
    """The indices of the best chain through the peaks, and how many periods lie between its links.

    Sure peaks join the chain even out of step. Faint ones join only in step.
    """
    if not len(times_s):
        return np.zeros(0, int), np.zeros(0)
    sure = np.minimum(np.maximum(heights, 0.01), 0.98)
    gain = np.log(sure / (1 - sure)) + _PEAK_CREDIT
    apart = np.maximum(times_s[:, None] - times_s, 1e-3) / period_s
    periods = np.maximum(1, np.rint(apart - 0.15))
    off = np.log(apart / periods) * np.sqrt(periods) / _SWAY
    cost = 2 * np.log1p(off**2 / 3) + _MISS_COST * (periods - 1) + 1e3 * (apart * period_s < _SHORTEST_S)
    missed_before, missed_after = np.floor(np.maximum([times_s + window_s, -0.1 - times_s], 0) / period_s / 1.1)
    total = (gain - _MISS_COST * missed_before).tolist()
    previous = [-1] * len(times_s)
    for index, costs in enumerate((cost - gain[:, None]).tolist()[1:], 1):
        options = list(map(operator.sub, total[:index], costs))
        if (best := max(options)) > total[index]:
            total[index], previous[index] = best, options.index(best)
    chain = [int((total - _MISS_COST * missed_after).argmax())]
    while previous[chain[-1]] >= 0:
        chain.append(previous[chain[-1]])
    links = np.array(chain[::-1])
    return links, periods[links[1:], links[:-1]]
