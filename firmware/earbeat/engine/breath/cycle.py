"""The breathing rate, from the respiratory phase as a phasor whose length is the network's confidence.

A Bayes filter over rates chooses which rhythm to follow. The phasor's instantaneous frequency near that rate,
averaged over the last 20 s, is the answer. One turn is one breath, however alike inhale and exhale sound.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from earbeat.engine.breath.ensemble import PHASOR_HZ, PHASOR_LENGTH, PhasorEnsemble
from earbeat.engine.breath.features import FRAME_HZ
from earbeat.engine.dsp.arrays import Array
from earbeat.engine.method import Rate

LOW_BPM, HIGH_BPM = 4.5, 92
_RATES_BPM = np.geomspace(LOW_BPM, HIGH_BPM, 100)
_AGES_S = np.arange(PHASOR_LENGTH)[::-1] / PHASOR_HZ

# Chosen on paced breathing, on noise, and on long training mixtures made from the dev split.
_DRIFT = 0.07  # the rate's typical relative change in a second
_JUMP = 0.005  # the chance each second of any other rate
_LIKELIHOOD_FLOOR = 0.05  # so that one bad second rules no rate out
_COHERENT_BREATHS = 1.2  # the standard deviation of the likelihood's Gaussian windows
_LOOKS = ((1.5, 1.0), (6, 0.4))  # the age in seconds and the weight of each such window
_SMOOTHING_BREATHS = 1.1  # this low-pass keeps what lies within about half of the chosen rate
_MEAN_S, _MEAN_BREATHS, _EDGE_S = 20, 6, 4  # the mean spans the longer of the first two, and fades out over the third
_NEAR = 8  # the belief within so many of `_RATES_BPM`, or about a quarter, counts for the rate
_NEWEST_S, _NEWEST_BREATHS, _NEWEST_GAIN = 4, 0.6, 2  # the newest sound caps the confidence, at twice its own
_RIVAL_TOLERANCE, _RIVAL_POWER = 0.05, 3  # evidence of 0.9 becomes 0.73, and 0.5 becomes 0.13
_INAUDIBLE = 0.02
_JOINT_BPM = 22  # above this, a breath is shorter than the network's longest stride, and its views differ most


@lru_cache(1)
def _transitions() -> Array:
    """The chance of each rate a second after each other: mostly a small drift, and seldom a jump to anywhere."""
    moves = np.exp(-np.abs(np.log(_RATES_BPM[:, None] / _RATES_BPM)) / _DRIFT)
    return (1 - _JUMP) * moves / moves.sum(axis=0) + _JUMP / len(_RATES_BPM)


@lru_cache(1)
def _constant_q() -> Array:
    """Each look's rates by samples: a short-time Fourier transform whose windows span the same number of breaths."""
    ages_s, weights = np.array(_LOOKS).T[:, :, None, None]
    windows = np.exp(-0.5 * ((_AGES_S - ages_s) * _RATES_BPM[:, None] / 60 / _COHERENT_BREATHS) ** 2)
    windows *= weights / weights.sum() / windows.sum(axis=2, keepdims=True)
    return np.vstack(windows * np.exp(2j * np.pi * _RATES_BPM[:, None] / 60 * _AGES_S)).astype(np.complex64)


@lru_cache(len(_RATES_BPM))
def _kernels(rate_bpm: float) -> tuple[Array, Array, Array]:
    """For one of `_RATES_BPM`: what stops a phasor of that rate, a low-pass of a breath, and the mean's window."""
    breath_s = 60 / rate_bpm
    smoothing = np.hanning(2 * round(_SMOOTHING_BREATHS * breath_s * PHASOR_HZ / 2) + 3)[1:-1]
    span_s = min(max(_MEAN_BREATHS * breath_s, _MEAN_S), _AGES_S[0] - _EDGE_S / 2)
    window = np.clip((span_s - _AGES_S) / _EDGE_S + 0.5, 0, 1)
    return np.exp(2j * np.pi * _AGES_S / breath_s), smoothing / smoothing.sum(), window


class CycleTracker:
    """Follows the rate of one stream, with one update a second."""

    def __init__(self) -> None:
        self._ensemble = PhasorEnsemble()
        self._belief = np.full(len(_RATES_BPM), 1 / len(_RATES_BPM))

    def update(self, phasor: Array, rivals_bpm: Sequence[float] = ()) -> Rate | None:
        """Takes the complex phasor of the network's window, the newest last, and the rates of other rhythms.

        At a rival's rate, a doubtful phasor counts for little, and a clear one still counts.
        """
        view = phasor[:: -FRAME_HZ // PHASOR_HZ][::-1]
        self._ensemble.add(view)
        fast = _RATES_BPM[self._belief.argmax()] > _JOINT_BPM
        phasor = (self._ensemble.joint() if fast else view[1:]).astype(np.complex64)
        fit = np.abs(_constant_q()[:, -len(phasor) :] @ phasor).reshape(len(_LOOKS), -1).sum(axis=0)
        belief = _transitions() @ self._belief * (_against_rivals(fit, rivals_bpm) + _LIKELIHOOD_FLOOR)
        self._belief = belief / belief.sum()
        best = int(belief.argmax())
        rough_bpm = float(_RATES_BPM[best])
        if fit.max() < _INAUDIBLE:
            return None
        rate_bpm, strength = _mean_rate(phasor, rough_bpm)
        share = self._belief[max(best - _NEAR, 0) : best + _NEAR + 1].sum()
        newest = np.abs(phasor[-round(max(_NEWEST_S, _NEWEST_BREATHS * 60 / rough_bpm) * PHASOR_HZ) :])
        if any(abs(rival_bpm - rate_bpm) < _RIVAL_TOLERANCE * rate_bpm for rival_bpm in rivals_bpm):
            strength **= _RIVAL_POWER
        confidence = min(strength * share, _NEWEST_GAIN * newest.sum() / len(newest), 1)
        return Rate(rate_bpm, float(confidence)) if LOW_BPM + 0.1 < rate_bpm < HIGH_BPM else None


def _against_rivals(evidence: Array, rivals_bpm: Sequence[float]) -> Array:
    """Discounts the evidence, from 0 to 1, for those of `_RATES_BPM` that a rival explains as well."""
    if not rivals_bpm:
        return evidence
    contested = (np.abs(np.subtract.outer(rivals_bpm, _RATES_BPM)) < _RIVAL_TOLERANCE * _RATES_BPM).any(axis=0)
    return np.where(contested, evidence**_RIVAL_POWER, evidence)


def _mean_rate(phasor: Array, rough_bpm: float) -> tuple[float, float]:
    """The mean instantaneous frequency near `rough_bpm`, and the mean length of the phasor's part that turns so."""
    unwind, smoothing, window = _kernels(rough_bpm)
    count = len(phasor)
    baseband = np.convolve(phasor * unwind[-count:], smoothing)[len(smoothing) // 2 :][:count]
    window = window[1 - count :]
    advances = baseband[1:] * baseband[:-1].conj()
    lengths = np.sqrt(np.abs(advances))
    trust = window * lengths  # not squared: breath is often clearest where it is slowest, between bouts of effort
    turns = trust @ np.angle(advances) / (2 * np.pi * trust.sum() + 1e-20)
    return float(rough_bpm + 60 * PHASOR_HZ * turns), float(window @ lengths / window.sum())
