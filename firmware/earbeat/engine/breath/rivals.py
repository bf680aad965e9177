"""The other rhythms that could have made what the network takes for breathing."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from earbeat.engine.breath.features import FRAME_HZ
from earbeat.engine.dsp.arrays import Array, squared
from earbeat.engine.method import Rate

_CLICK_PERIODS = slice(round(0.3 * FRAME_HZ), 8 * FRAME_HZ)  # in frames
_FFT_SIZE = 1024  # a window and the longest period
_MECHANICAL = 0.6
"""The autocorrelation of the level's changes at which a sound repeats more exactly than breath does."""
_LOCK_S, _FEWEST_BEATS, _MOST_BEATS = 20, 10, 40  # as long as the rate is averaged; no breathing reaches 120 a minute
_NEAR_HEART = 0.3  # the beats of so short a time may be this much faster or slower than the rate, if some were missed
_LOCKED = 0.8  # two steady rhythms that differ by 1.1 a minute have this phase-locking value over `_LOCK_S`


def rival_rates_bpm(heart: Rate | None, cadence: Rate | None, click_bpm: float | None) -> list[float]:
    """The rates at which a heartbeat, footsteps or a click would pass for breath.

    A rhythm passes as one breath for each sound, or with two sounds as inhale and exhale. Steps also swell and fade
    as they drift through the heartbeat.
    """
    rhythms = [rate.per_minute for rate in (heart, cadence) if rate]
    drift = [abs(rhythms[0] - rhythms[1])] if len(rhythms) == 2 else []
    if click_bpm:
        rhythms.append(click_bpm)
    return [*rhythms, *(rate_bpm / 2 for rate_bpm in rhythms), *drift]


def click_rate_bpm(contrast: Array) -> float | None:
    """The rate of a sound whose very edges repeat. Those of breath are soft, and never quite on time.

    `contrast` is the network's input, as frames by bands.
    """
    level = contrast @ np.ones(contrast.shape[1], np.float32)
    lags = np.fft.irfft(squared(np.fft.rfft(level[2:] - level[:-2], _FFT_SIZE)))
    repeats = lags[_CLICK_PERIODS] > _MECHANICAL * lags[0]
    if not repeats.any():
        return None
    first = _CLICK_PERIODS.start + int(repeats.argmax())
    around = np.arange(first - 1, first + 3)
    weights = np.maximum(lags[around], 0)
    return float(60 * FRAME_HZ * weights.sum() / (weights @ around))


class BeatLock:
    """Tells a sound that the heart makes from breathing at about the heart's rate, which drifts through the beats."""

    def __init__(self) -> None:
        self._beats_s: deque[float] = deque(maxlen=_MOST_BEATS)

    def add(self, beats_s: Iterable[float]) -> None:
        """Takes the times of the beats that became final in this second."""
        self._beats_s.extend(beats_s)

    def explains(self, rate_bpm: float, phasor: Array, last_s: float) -> bool:
        """Whether the phasor, whose last frame is centred on `last_s`, turns once a beat and keeps time with them."""
        span_s = min(_LOCK_S, (len(phasor) - 1) / FRAME_HZ)
        ages_s = [last_s - beat_s for beat_s in self._beats_s if 0 <= last_s - beat_s < span_s]
        if len(ages_s) < _FEWEST_BEATS:
            return False
        if abs(rate_bpm / 60 * (ages_s[0] - ages_s[-1]) / (len(ages_s) - 1) - 1) > _NEAR_HEART:
            return False
        at_beats = phasor[[-1 - round(age_s * FRAME_HZ) for age_s in ages_s]]
        return bool(abs(at_beats.sum()) > _LOCKED * np.abs(at_beats).sum())
