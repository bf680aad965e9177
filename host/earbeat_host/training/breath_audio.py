"""Labelled breathing as waveforms, coloured and disturbed, for the papers' breath methods."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from earbeat.dsp.arrays import Array
from earbeat.errors import EarbeatError
from earbeat_host.dataset import Material
from earbeat_host.labels import Label

_WITHOUT_BREATH_SHARE = 0.15


@dataclass(frozen=True)
class Take:
    samples: Array
    breaths: list[Label]


class BreathAudio:
    def __init__(self, material: Material, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        groups, self._noises, self._canals = defaultdict(list), [], []
        for clip in material.clips:
            if clip.breaths:
                groups[clip.path.parent].append(Take(clip.audio(rate_hz)[:, 0].astype(np.float32), clip.breaths))
            elif clip.microphone == "room":
                self._noises.append(clip.audio(rate_hz)[:, 0].astype(np.float32))
            elif clip.microphone == "in-ear+outer":
                hz, (inner, outer) = signal.welch(clip.audio(rate_hz).T[:2], rate_hz, nperseg=64)
                self._canals.append((hz, 10 * np.log10(inner / outer)))
        if not groups:
            raise EarbeatError("no recording has `inhale` or `exhale` labels")
        self._groups = list(groups.values())

    def draw(self, rng: np.random.Generator, count: int) -> Take:
        """`count` samples. Each dataset is drawn equally often; a short recording is shifted round its end."""
        if self._noises and rng.random() < _WITHOUT_BREATH_SHARE:
            return Take(self._colour(rng, self._noise(rng, count)), [])
        group = self._groups[rng.integers(len(self._groups))]
        take = group[rng.integers(len(group))]
        length = len(take.samples)
        first = int(rng.integers(length - count + 1 if length > count else length))
        samples = take.samples.take(np.arange(first, first + count), mode="wrap")
        shifts_s = (np.arange(0, first + count, length) - first) / self._rate_hz
        breaths = [Label(b.start_s + shift_s, b.end_s + shift_s, b.words) for shift_s in shifts_s for b in take.breaths]
        if rng.random() < 0.5:
            samples = samples + self._noise(rng, count) * samples.std() * 10 ** (rng.uniform(-45, -10) / 20)
        inside = [breath for breath in breaths if breath.end_s > 0 and breath.start_s < count / self._rate_hz]
        return Take(self._colour(rng, samples) if rng.random() < 0.7 else samples, inside)

    def _noise(self, rng: np.random.Generator, count: int) -> Array:
        if not self._noises or rng.random() < 0.3:
            return rng.standard_normal(count, np.float32)
        noise = self._noises[rng.integers(len(self._noises))]
        samples = noise.take(rng.integers(len(noise)) + np.arange(count), mode="wrap")
        return samples / (samples.std() + 1e-12)

    def _colour(self, rng: np.random.Generator, samples: Array) -> Array:
        knots_hz = np.geomspace(50, self._rate_hz / 2, 12)
        level_db = rng.normal(0, 2, len(knots_hz)) + rng.normal(0, 1.5) * np.log2(knots_hz / 500)
        if self._canals and rng.random() < 0.35:
            level_db += np.interp(knots_hz, *self._canals[rng.integers(len(self._canals))])
        gains = np.interp(np.fft.rfftfreq(len(samples), 1 / self._rate_hz), knots_hz, 10 ** (level_db / 20))
        return fft.irfft(fft.rfft(samples) * gains.astype(np.float32), len(samples))
