"""Breathing as band power with its labels, played back at other rates and rhythms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from earbeat.engine.breath.features import FRAME_HZ, FRAME_S, WINDOW, Profile
from earbeat.engine.dsp.arrays import Array
from earbeat.sources.simulated.wearer import Stage, Wearer
from earbeat_host.datasets.labels import Label
from earbeat_host.training.mixtures.breath_bands import FINE_HZ, TIME_S, WINDOW_S, from_db, wander

INHALE, EXHALE, PAUSE, UNKNOWN = range(4)
SLOWEST_BPM, FASTEST_BPM = 4.7, 88
_LOUDER_DB = (2, 5)  # the mean and the standard deviation; other noise is added later, so the mean is above 0
_PHASE_LOUDER_DB = 2  # the standard deviation of what each phase adds to that
_RESONANCE_BANDS = (1.2, 3)  # the least and the most bands from a peak to a trough
_SMOOTHING = (15, 3)  # frames and bands over which the background's grain evens out
_ABOVE_BACKGROUND = 1.5  # the smoothed background seldom exceeds its lower quartile by more than this factor


@dataclass(frozen=True)
class Breathing:
    """One example of `WINDOW` frames, with its truth."""

    power: Array
    """Frames by bands."""
    phase: Array
    """`INHALE`, `EXHALE`, `PAUSE` or `UNKNOWN`."""
    cycles: Array
    """Breaths taken so far, as a rising number; NaN where nobody breathes."""
    mouth: Array
    """1 for the mouth, 0 for the nose, NaN where not known."""
    steps_s: Array | None = None
    """The times of the footfalls that shaped this breathing, if any did."""


def fine_power(profile: Profile, samples: Array) -> Array:
    """The first channel's band power; frame `i` is centred on `i / FINE_HZ`."""
    power = profile.band_power(FINE_HZ).push(samples[:, :1])[round(FRAME_S / 2 * FINE_HZ) - 1 :, 0]
    return (power / (power.mean() + 1e-30)).astype(np.float32)


def _rate_bpm(rng: np.random.Generator, own_bpm: float, slowest: float, fastest: float) -> float:
    """A rate to play a recording at: near its own, or between these multiples of it."""
    if rng.random() < 0.6:
        return own_bpm * np.exp(rng.normal(0, 0.12))
    low, high = np.clip([own_bpm * slowest, own_bpm * fastest], SLOWEST_BPM, FASTEST_BPM)
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


class Paced:
    """A recording of which only the rate is known."""

    def __init__(self, power: Array, rate_bpm: float) -> None:
        self._power = power
        self._rate_bpm = rate_bpm
        self._cycle = FINE_HZ * 60 / rate_bpm

    def draw(self, rng: np.random.Generator) -> Breathing:
        """One window, at another rate that varies from breath to breath, and that may change within seconds."""
        rate_bpm = _rate_bpm(rng, self._rate_bpm, 0.55, 3.8)
        along = np.linspace(0, 1, WINDOW)
        knots = int(rate_bpm * WINDOW_S / 60 * rng.uniform(0.7, 2)) + 2
        bend = np.interp(along, np.linspace(0, 1, knots), rng.normal(0, 0.3 * rng.random() ** 2, knots))
        if rng.random() < 0.3:
            bend += rng.normal(0, 0.4) * (np.clip((along - rng.random()) / rng.uniform(0.05, 1), -0.5, 0.5))
        walked = np.cumsum(np.exp(bend)) * rate_bpm / self._rate_bpm * FINE_HZ / FRAME_HZ
        walked += rng.random() * (spare if (spare := len(self._power) - walked[-1]) > 0 else len(self._power))
        # Going round after a whole number of breaths keeps the rhythm.
        loop = len(self._power) // self._cycle * self._cycle if spare <= 0 else len(self._power)
        power = self._power[(walked % loop).astype(int)]
        return Breathing(power, np.full(WINDOW, UNKNOWN), walked / self._cycle, np.full(WINDOW, np.nan))


class Marked:
    """A recording with labelled phases. Each phase is stretched by itself, so no rhythm survives.

    Each example gives the breath new resonances, whose standard deviation is up to `resonance_db`.
    """

    def __init__(
        self,
        power: Array,
        labels: Sequence[Label],
        known: Callable[[float, float], object] = lambda *_: True,
        resonance_db: float = 0,
    ) -> None:
        self._power = power
        self._resonance_db = resonance_db
        self._background = np.percentile(power, 25, axis=0)
        self._breath_share = _share_above_background(power)
        self._phase = np.full(len(power), PAUSE)
        self._mouth = np.full(len(power), np.nan)
        for label in labels:
            span = slice(round(label.start_s * FINE_HZ), round(label.end_s * FINE_HZ))
            self._phase[span] = INHALE if label.words[0] == "inhale" else EXHALE
            if label.words[-1] in ("nose", "mouth"):
                self._mouth[span] = label.words[-1] == "mouth"
        starts = [round(label.start_s * FINE_HZ) for label in labels if label.words[0] == "exhale"]
        edges = np.flatnonzero(np.diff(self._phase)) + 1
        self.cycles = [
            np.array([start, *edges[(edges > start) & (edges < end)], end])
            for start, end in pairwise(starts)
            if end - start > 0.4 * FINE_HZ and end < len(power) and known(start / FINE_HZ, end / FINE_HZ)
        ]

    def draw(self, rng: np.random.Generator) -> Breathing:
        """One window of whole cycles, in their order or shuffled, and now and then with a held breath."""
        own_bpm = 60 * FINE_HZ / np.median([np.ptp(cycle) for cycle in self.cycles])
        stretch = own_bpm / _rate_bpm(rng, own_bpm, 0.33, 4.5) * FRAME_HZ / FINE_HZ
        habit = np.exp(rng.normal(0, [0.2, 0.2, 0.5]))
        habit[PAUSE] *= 0.25 if rng.random() < 0.15 else 1  # effort leaves little pause
        uneven, trend = rng.uniform(0.02, 0.22), rng.uniform(0, 0.25) * wander(rng, TIME_S, rng.uniform(5, 30))
        rest = rng.uniform(0, 0.6) * (rng.random() < 0.4)
        index, shuffle = rng.integers(len(self.cycles)), rng.random() < 0.5
        frames, cycles = [], []
        count, skip = 0, rng.integers(WINDOW // 3)
        while count < WINDOW + skip:
            index = rng.integers(len(self.cycles)) if shuffle else (index + 1) % len(self.cycles)
            edges = self.cycles[index]
            scale = stretch * np.exp(
                trend[np.clip(count - skip, 0, WINDOW - 1)] + rng.normal(0, uneven, len(edges) - 1)
            )
            lengths = np.diff(edges) * scale * habit[self._phase[edges[:-1]]]
            places = np.append(0, np.cumsum(lengths))
            played = np.interp(np.arange(max(round(places[-1]), 12)), places, edges).astype(int)
            pause = np.full(round(rest * lengths[0]), -1)
            played = np.concatenate([played[: round(lengths[0])], pause, played[round(lengths[0]) :]])
            frames.append(played)
            cycles.append(len(frames) + np.arange(len(played)) / len(played))
            if rng.random() < 0.1 * len(played) / WINDOW:  # a held breath
                frames[-1] = np.append(played, np.full(rng.integers(8, 30) * FRAME_HZ, -1))
                cycles[-1] = np.append(cycles[-1], np.full(len(frames[-1]) - len(played), np.nan))
            count += len(frames[-1])
        chosen = np.concatenate(frames)[skip : skip + WINDOW]
        power, quiet = self._in_another_voice(rng, chosen), chosen < 0
        power[quiet] = self._background * np.exp(0.5 * rng.standard_normal((quiet.sum(), len(self._background))))
        phase, mouth = np.where(quiet, PAUSE, self._phase[chosen]), np.where(quiet, np.nan, self._mouth[chosen])
        return Breathing(power, phase, np.concatenate(cycles)[skip : skip + WINDOW], mouth)

    def _in_another_voice(self, rng: np.random.Generator, frames: Array) -> Array:
        """These frames, with breath of another loudness and timbre over the same background.

        A gain on the whole sound would not do, since the features cancel it. In the few recordings with a labelled
        path, the mouth is the louder and has the sharper resonances, and the network must not rely on either.
        """
        levels_db = rng.normal(*_LOUDER_DB) + rng.normal(0, _PHASE_LOUDER_DB, UNKNOWN)
        gains = from_db(levels_db)[self._phase[frames], None]
        if self._resonance_db:
            ripple = wander(rng, np.arange(self._power.shape[1]), rng.uniform(*_RESONANCE_BANDS))
            gains = gains * from_db(rng.uniform(0, self._resonance_db) * ripple)
        return self._power[frames] * (1 + (gains - 1) * self._breath_share[frames])


def _share_above_background(power: Array) -> Array:
    """For each frame and band, the share of the power that the steady background does not explain (a Wiener gain)."""
    smooth = np.maximum(ndimage.uniform_filter(power / (np.percentile(power, 25, axis=0) + 1e-12), _SMOOTHING), 1e-12)
    return np.maximum(1 - _ABOVE_BACKGROUND * np.percentile(smooth, 25, axis=0) / smooth, 0).astype(np.float32)


def simulated(profile: Profile, seed: int) -> Marked:
    """Half a minute of one simulated wearer, at rest or on the move."""
    rng = np.random.default_rng(seed)
    stage = Stage(30, rng.uniform(55, 150), rng.uniform(12, 30), rng.choice([0, rng.uniform(90, 180)]))
    wearer = Wearer([stage], profile.rate_hz, seed)
    labels = [Label(breath.start_s, breath.end_s, (breath.phase,)) for breath in wearer.breaths()]
    return Marked(fine_power(profile, wearer.audio()), labels)
