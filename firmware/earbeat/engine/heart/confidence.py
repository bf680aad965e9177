"""The probability that the tracker's rate is within 5 bpm of the truth.

The tracker's own posterior is too sure of itself: the network and the wearer's model hear the same sound, the network
has already made use of the rhythm, and its errors repeat from beat to beat. A logistic regression on a few cues (Platt
scaling with several inputs) corrects that.
"""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.engine.heart.features import OUTPUT_HZ, RATE_HZ
from earbeat.engine.heart.tracker import Track

TOLERANCE_BPM = 5
BEYOND_DOUBT = 0.85
"""A confidence that footsteps and noise with no heart in them very seldom reach."""
DOUBLE_BPM = 125, 150
"""Over this range, it becomes possible that a rate is twice one whose second heart sound falls half-way."""
WEIGHTS = {
    "constant": 1.88,
    "network": 0.86,
    "explained": 1.04,
    "midway": 1.15,
    "wearer": 0.62,
    "lasting evidence": 0.19,
    "persistence": 0.33,
    "agreement": 0.14,
    "support": 0.5,
    "locking": -1.37,
    "alternation": -1.43,
    "fast": -2.54,
    "irregular": -1.37,
    "change": -3.0,
    "doubled, alternating": -1.57,
    "doubled, at once": -1.13,
    "doubled, unproven": -1.2,
}
"""Of each cue, in log-odds. `benchmarks/heart_calibration.py` fits them, for the shipped network."""

_AGREEING_BPM, _JUMP_BPM = 2, 4
_FAST_BPM = 160
_PEAK_AREA = 15  # samples under one of the network's peaks, for a height of 1
_MEMORY_S = 25
_SAME_RATE_BPM, _SAME_RATE_BPM_PER_S = 3, 0.5  # how far an earlier rate of the same heart may lie
_STEP_PEAK, _LEAST_STEPS, _LEAST_BEATS = 0.4, 6, 4


class Cues:
    """Describes each second's track by the numbers that `WEIGHTS` weighs. Their scales only keep them near 1."""

    def __init__(self) -> None:
        self._rates_bpm: deque[float] = deque(maxlen=_MEMORY_S)
        self._evidence: deque[float] = deque(maxlen=_MEMORY_S)
        self._last_bpm, self._unbroken_s = 0.0, 0

    def note(self, rate_bpm: float) -> None:
        """Takes every second's rate, shown or not, or 0. A heart's changes little, and one found in noise jumps."""
        self._unbroken_s = self._unbroken_s + 1 if rate_bpm and abs(rate_bpm - self._last_bpm) < _JUMP_BPM else 0
        self._last_bpm = rate_bpm

    def update(self, track: Track, network: Array, wearer: Array, unproven: bool, locking: float) -> dict[str, float]:
        """For a track whose rate has been noted.

        `network` is the probability of a beat, and `wearer` the log-likelihood ratio of one, at each sample of the
        track's window. `unproven` says that there are steps, and no template that rules out a doubled rate. `locking`
        is from `stride_locking`.
        """
        beats, rates_bpm = track.beats, track.rates_bpm()
        heights, intervals = network[beats], np.diff(beats)
        height, midway = float(heights.mean()), float(network[beats[:-1] + intervals // 2].mean())
        self._rates_bpm.append(rates_bpm[0])
        self._evidence.append(min(max(track.evidence, -2), 3))
        earlier_bpm = np.array(self._rates_bpm)[::-1]
        same = np.abs(earlier_bpm - rates_bpm[0]) < _SAME_RATE_BPM + _SAME_RATE_BPM_PER_S * np.arange(len(earlier_bpm))
        alternation = abs(float(heights[::2].mean() - heights[1::2].mean())) / (height + 0.1)
        double = float(np.interp(rates_bpm[0], DOUBLE_BPM, (0, 1)))
        return {
            "constant": 1.0,
            # How strong the evidence is.
            "network": _logit(height, 0.03),
            "explained": math.log((float(heights.sum()) * _PEAK_AREA + 1) / (float(network.sum()) + 1)),
            "midway": math.log((midway + 0.05) / (height + 0.05)),  # a right track leaves second sounds unexplained
            "wearer": math.asinh(wearer[beats].sum() / 5),
            "lasting evidence": math.asinh(np.array(self._evidence)[::-1] @ same / 8),
            "persistence": math.log1p(min(self._unbroken_s, _MEMORY_S)),
            # How far the draws from the posterior agree.
            "agreement": _logit(float(np.mean(np.abs(rates_bpm[1:] - rates_bpm[0]) < _AGREEING_BPM)), 0.05),
            "support": _logit(float(track.support(beats).mean()), 0.05),
            # Signs of the usual mistakes: footsteps or second sounds taken for beats, and beats left out.
            "locking": locking,
            "alternation": alternation,
            "fast": max(0, rates_bpm[0] - _FAST_BPM) / 40,
            "irregular": track.irregular_share,
            "change": min(abs(math.log(intervals[-3:].sum() / intervals[:3].sum())), 0.7) * (1 - track.irregular_share),
            "doubled, alternating": double * alternation,
            "doubled, at once": double * min(math.log(rates_bpm[0] / earlier_bpm[:8].min()), 0.7),
            "doubled, unproven": double * unproven,
        }


def confidence(cues: Mapping[str, float]) -> float:
    """From 0 to 1."""
    return 1 / (1 + math.exp(-sum(weight * cues[name] for name, weight in WEIGHTS.items())))


def stride_locking(beats: Array, step_probability: Array) -> float:
    """From 0 to 1, how nearly the beats keep one place between two footsteps (their squared vector strength).

    `step_probability` is the network's output, and ends where the beats' places count back from.
    """
    middle = step_probability[1:-1]
    peaks = ((middle > step_probability[:-2]) & (middle >= step_probability[2:]) & (middle > _STEP_PEAK)).nonzero()[0]
    steps = (peaks + 1 - len(step_probability)) * (RATE_HZ // OUTPUT_HZ)
    if len(steps) < _LEAST_STEPS or len(inside := beats[(beats >= steps[0]) & (beats <= steps[-1])]) < _LEAST_BEATS:
        return 0.0
    phases = np.interp(inside, steps, np.arange(len(steps)))
    return float(abs(np.exp(2j * np.pi * phases).mean()) ** 2)


def _logit(share: float, margin: float) -> float:
    return math.log((share + margin) / (1 - share + margin))
