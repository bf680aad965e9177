"""Footsteps with their times, for training mixtures: real gait vibration and simulated heel strikes."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from earbeat.engine.dsp.arrays import Array
from earbeat.engine.heart.features import RATE_HZ
from earbeat.sources.simulated.shapes import heel_strike
from earbeat_host.datasets.index import Clip, Material
from earbeat_host.training.mixtures.heart_sources import FINE_HZ, oversampled, stamp


@dataclass(frozen=True)
class Steps:
    """A sound or vibration as samples by channels, with the time of each footfall."""

    sound: Array
    times_s: Array
    cadence_spm: float


def _load(clip: Clip, cadence_spm: float) -> Steps:
    """Finds the steps as the peaks of the body's bounce, which follows gravity's direction."""
    axes = clip.audio(RATE_HZ)
    down = axes.mean(axis=0) / np.linalg.norm(axes.mean(axis=0))
    band = signal.butter(2, np.array([0.7, 1.35]) * cadence_spm / 60, "bandpass", fs=RATE_HZ, output="sos")
    bounce = signal.sosfiltfilt(band, axes @ down)
    peaks, _ = signal.find_peaks(bounce, height=0.4 * bounce.std())
    # One shift for the recording puts the marks on the jolt of landing.
    jolt = ndimage.gaussian_filter1d((np.gradient(axes, axis=0) ** 2).sum(axis=1), 0.03 * RATE_HZ)
    lags = np.arange(-round(30 / cadence_spm * RATE_HZ), round(30 / cadence_spm * RATE_HZ))
    lag = lags[jolt.take(peaks[:, None] + lags, mode="clip").mean(axis=0).argmax()]
    return Steps(oversampled(axes), (peaks + lag) / RATE_HZ, cadence_spm)


def in_two_ears(rng: np.random.Generator, axes: Array) -> Array:
    """From vibration (samples by axes) to samples by two ears, which weigh the axes a little differently."""
    count = axes.shape[1]
    return axes @ (rng.standard_normal((count, 1)) + rng.uniform(0.1, 0.9) * rng.standard_normal((count, 2)))


class StepSources:
    """Draws `count` samples at `RATE_HZ` from the material's accelerometer recordings, or simulates them."""

    def __init__(self, material: Material, count: int) -> None:
        self._count = count
        gaits = [
            _load(clip, clip.cadence_spm)
            for clip in material.clips
            if clip.microphone == "accelerometer" and clip.cadence_spm
        ]
        self.gaits = [gait for gait in gaits if len(gait.sound) / FINE_HZ > 1.3 * count / RATE_HZ]
        self._moves = [
            oversampled(clip.audio(RATE_HZ))
            for clip in material.clips
            if clip.microphone == "accelerometer" and not clip.cadence_spm
        ]

    def draw(self, rng: np.random.Generator) -> Steps:
        """Two ears' worth of footsteps."""
        if not self.gaits or rng.random() < 0.15:
            return self.heel_strikes(rng)
        gait = self.gaits[rng.integers(len(self.gaits))]
        speed = np.exp(rng.uniform(-0.16, 0.16))
        start_s = rng.random() * (len(gait.sound) / FINE_HZ - speed * self._count / RATE_HZ)
        places = ((start_s + speed * np.arange(self._count) / RATE_HZ) * FINE_HZ).astype(int)
        sound = in_two_ears(rng, gait.sound.take(places, axis=0, mode="clip"))
        times_s = (gait.times_s - start_s) / speed
        times_s = times_s[(times_s > -0.5) & (times_s < self._count / RATE_HZ + 0.2)]
        if len(times_s) and rng.random() < 0.2:
            strikes = self._strikes(rng, times_s)
            sound += strikes * sound.std() / (strikes.std() + 1e-9) * rng.uniform(0.2, 1)
        return Steps(sound, times_s, gait.cadence_spm * speed)

    def moves(self, rng: np.random.Generator) -> Array:
        """Samples by two ears of stairs, bending and jumping; of a few random jolts where the material has none."""
        if not self._moves:
            return self._strikes(rng, np.sort(rng.uniform(0, self._count / RATE_HZ, rng.integers(1, 8))))
        axes = self._moves[rng.integers(len(self._moves))]
        stride = np.exp(rng.uniform(-0.2, 0.2)) * FINE_HZ / RATE_HZ
        places = rng.integers(len(axes)) + (stride * np.arange(self._count)).astype(int)
        return in_two_ears(rng, axes.take(places, axis=0, mode="wrap"))

    def heel_strikes(self, rng: np.random.Generator, slowest_spm: float = 70) -> Steps:
        """Simulated footsteps at a random cadence."""
        cadence_spm = rng.uniform(slowest_spm, 200)
        limp = rng.uniform(0, 0.04) * (-1) ** np.arange(60)
        intervals_s = 60 / cadence_spm * (1 + limp + rng.normal(0, rng.uniform(0.003, 0.03), 60))
        times_s = np.cumsum(intervals_s) - 1 - rng.random()
        times_s = times_s[times_s < self._count / RATE_HZ + 0.2]
        return Steps(self._strikes(rng, times_s), times_s, cadence_spm)

    def _strikes(self, rng: np.random.Generator, times_s: Array) -> Array:
        lag_s = np.arange(round(0.55 * FINE_HZ)) / FINE_HZ - 0.1
        shapes = np.stack([heel_strike(rng)(lag_s) for _ in range(3)])
        foot = (-1.0) ** np.arange(len(times_s))[:, None]
        weights = rng.normal([1, 0, 0], rng.uniform(0.05, 0.3), (len(times_s), 3))
        side = foot * rng.normal(0, 0.2, 3) + rng.normal(0, 0.15, 3)
        ears = [stamp(self._count, times_s, (weights + sign * side) @ shapes, 0.1) for sign in (1, -1)]
        return np.stack(ears, axis=1)
