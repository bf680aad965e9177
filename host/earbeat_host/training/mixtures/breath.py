"""Breathing as an ear or a headset would hear it, among heartbeats, footsteps and noise, and those without it.

Unrelated sounds add in power, so the mixing is done on the firmware's band powers. The chances and levels are
meant to be wider than any one rig; none was fitted.
"""

import zlib
from collections import defaultdict
from dataclasses import replace

import numpy as np

from earbeat.engine.breath.features import PROFILES, WINDOW
from earbeat.engine.dsp.arrays import Array
from earbeat_host.datasets.index import Material
from earbeat_host.training.mixtures import breath_rivals as rivals
from earbeat_host.training.mixtures.breath_airflow import Airflow
from earbeat_host.training.mixtures.breath_bands import FINE_HZ, TIME_S, Bands, from_db, wander
from earbeat_host.training.mixtures.breath_sources import PAUSE, Breathing, Marked, Paced, fine_power, simulated
from earbeat_host.training.recipe import NothingToLearn

_SIMULATED_WEARERS = 24
_WITHOUT_BREATH_SHARE = 0.19  # of all examples
_SIMULATED_SHARE = 0.05  # of those with breath
_AIRFLOW_SHARES = {"in-ear": 0.27, "headset": 0.15}  # likewise
_RESONANCE_DB = {"in-ear": 0, "headset": 8}  # they matter for the path, which is mostly heard above 2 kHz
_DUCKING_SHARE = 0.2  # of the rhythms that are heard without breath

Source = Marked | Paced | Airflow


class BreathMixtures:
    """Draws training examples for one kind of microphone from one split of the datasets."""

    def __init__(self, material: Material, microphone: str) -> None:
        profile = PROFILES[microphone]
        self._in_ear = microphone == "in-ear"
        self._bands = Bands(profile)
        self._airflow = Airflow(self._bands)
        self._noises: list[Array] = []
        self._hearts: list[tuple[Array, Array]] = []
        self._canals: list[Array] = []
        groups: dict[tuple[object, bool], list[Source]] = defaultdict(list)
        for clip in material.clips:
            audio = clip.audio(profile.rate_hz)
            if clip.breaths:
                marked = Marked(fine_power(profile, audio), clip.breaths, clip.known, _RESONANCE_DB[microphone])
                if marked.cycles:
                    groups[clip.path.parent, False].append(marked)
            elif clip.breath_rate_bpm:
                if len(audio) / profile.rate_hz > 120 / clip.breath_rate_bpm:
                    groups[clip.path.parent, True].append(Paced(fine_power(profile, audio), clip.breath_rate_bpm))
            elif clip.microphone in ("room", "in-ear+outer"):
                self._noises.append(fine_power(profile, audio))
                if audio.shape[1] == 2 and clip.microphone == "in-ear+outer":
                    inner, outer = profile.band_power().push(audio).mean(axis=0)
                    self._canals.append(inner / outer)
            elif len(beats_s := np.unique(clip.times_s("beat"))) > 2:
                self._hearts.append((fine_power(profile, audio), beats_s))
        if not groups:
            raise NothingToLearn("no recording has two breaths with `exhale` labels, or a `breath_rate_bpm`")
        # Other people for each split, so that the held-back figures meet no wearer seen in training.
        first = zlib.crc32(material.clips[0].split.encode())
        wearers: list[Source] = [simulated(profile, first + i) for i in range(_SIMULATED_WEARERS)]
        self._groups: list[list[Source]] = [*groups.values(), wearers, [self._airflow]]
        sizes = np.array([len(group) ** 0.6 for group in groups.values()])
        made_up = [_SIMULATED_SHARE, _AIRFLOW_SHARES[microphone]]
        self._shares = [*(sizes / sizes.sum() * (1 - sum(made_up))), *made_up]

    def draw(self, rng: np.random.Generator, without_breath_share: float = _WITHOUT_BREATH_SHARE) -> Breathing:
        """One example, with or without breath."""
        if rng.random() < without_breath_share:
            nothing = np.full(WINDOW, np.nan)
            return Breathing(self._without_breath(rng), np.full(WINDOW, PAUSE), nothing, nothing)
        group = self._groups[rng.choice(len(self._groups), p=self._shares)]
        source = group[rng.integers(len(group))]
        breathing = source.draw(rng)
        if isinstance(source, Airflow):  # it has a texture of its own, and needs less on top
            power = self._disturbed(rng, breathing.power, 0.5, breathing.steps_s)
            return replace(breathing, power=self._through_microphone(rng, power, narrow=rng.random() < 0.5))
        power = breathing.power
        if rng.random() < 0.6:  # another airway
            power = self._bands.shifted(power, rng.normal(0, 0.24 if isinstance(source, Paced) else 0.14))
        if rng.random() < 0.5:  # more or less contrast, and an effort that varies
            effort_db = rng.uniform(0, 2) * wander(rng, TIME_S, rng.uniform(2, 20))
            power = power ** np.float32(rng.uniform(0.7, 1.25)) * from_db(effort_db)[:, None]
        if self._in_ear and self._canals and isinstance(source, Marked):
            power = power * self._canals[rng.integers(len(self._canals))] ** rng.uniform(0.3, 1.2)
        narrow = rng.random() < (0.15 if self._in_ear else 0.05)
        return replace(breathing, power=self._through_microphone(rng, self._disturbed(rng, power), narrow))

    def _without_breath(self, rng: np.random.Generator) -> Array:
        """Noise, or a rhythm that stands out of a steady background as clearly as any breath."""
        kind = rng.random()
        if kind < 0.4:
            power = self._disturbed(rng, self._noise(rng))
        elif kind < 0.47:
            power = self._disturbed(rng, self._airflow.wind(rng), 0.5)
        else:
            power = self._bands.hiss(rng) * self._bands.colour(rng, -2, 2)
            background = power.mean(axis=0)
            chances = (0.6, 0.35, 0.3) if self._in_ear else (0.05, 0.35, 0.7)
            for make, chance in zip((self._heart, self._steps, self._clicks), chances, strict=True):
                if rng.random() < chance:
                    rival = make(rng)
                    if rng.random() < _DUCKING_SHARE:
                        power = power * rivals.ducking(rng, self._bands, rival)
                    rival = rival * background
                    power = power + rival / (rival / background).mean(axis=0).max() * from_db(rng.uniform(-5, 35))
            power = self._disturbed(rng, power, 0.25)
        return self._through_microphone(rng, power, narrow=rng.random() < 0.2)

    def _disturbed(
        self, rng: np.random.Generator, power: Array, often: float = 1, steps_s: Array | None = None
    ) -> Array:
        """Adds other sounds, each by its own chance times `often`."""
        bands, hz = self._bands, self._bands.hz
        level = np.sort(power[::8], axis=0)[WINDOW * 3 // 32] + 0.01 * power.mean(axis=0) + 1e-9 * power.mean()
        # Levels follow the breath's own smoothed spectrum, so that each sound competes in the bands that matter.
        level = np.exp(np.polyval(np.polyfit(np.log(hz), np.log(level + 1e-30), 2), np.log(hz))).astype(np.float32)
        if rng.random() < 0.55 * often:
            power = power + bands.hiss(rng) * level * bands.colour(rng, 0, 3) * from_db(rng.uniform(-30, 0))
        if rng.random() < 0.25 * often:
            noise = self._noise(rng)
            noise = noise / (noise.mean(axis=0) + 1e-3 * noise.mean() + 1e-30)
            power = power + noise * level * bands.colour(rng, 0, 3) * from_db(rng.uniform(-22, 0))
        if rng.random() < (0.25 if self._in_ear else 0.1) * often:
            power = power + self._steps(rng, steps_s) * level * from_db(rng.uniform(-8, 22))
        elif self._in_ear and rng.random() < 0.35 * often:  # in a colour of their own, which may bury whole bands
            steps = self._steps(rng, steps_s) * bands.passband(0, rng.uniform(100, 400), 1)
            band = (hz > 150) & (hz < 900)
            power = power + steps * power[:, band].mean() / steps[:, band].mean() * from_db(rng.uniform(-12, 16))
        if self._in_ear and rng.random() < 0.35 * often:
            heart = self._heart(rng)
            power = power + heart / (heart[:, 0].mean() + 1e-30) * level[0] * from_db(rng.uniform(-5, 25))
        if rng.random() < 0.06 * often:
            power = power + self._clicks(rng) * level * from_db(rng.uniform(-5, 25))
        if rng.random() < 0.2:
            power = power + rivals.knocks(rng, bands) * level * from_db(rng.uniform(0, 15))
        return power

    def _through_microphone(self, rng: np.random.Generator, power: Array, narrow: bool) -> Array:
        """Limits the band, gates and colours the sound, as a microphone and its recorder may."""
        bands = self._bands
        if narrow:
            low_hz = rng.uniform(50, 130) if rng.random() < 0.7 else rng.uniform(130, 400)
            power = power * bands.passband(low_hz, low_hz + rng.uniform(180, 600), rng.uniform(3, 10))
            power = power + bands.hiss(rng) * power.mean() * from_db(rng.uniform(-90, -25))
        elif rng.random() < 0.25:  # a low sample rate, or a muffled microphone
            passed = bands.hz < rng.uniform(0.4, 1) * bands.hz[-1]
            power = power * passed
            if self._in_ear and rng.random() < 0.5:
                # Where there is no sound, the bands show what leaks through the window from the heart's pulse.
                leak = rivals.heart_thuds(rng, rivals.beat_times(rng)) * from_db(3 * wander(rng, TIME_S, 0.04))[:, None]
                power = power + leak * ~passed * bands.colour(rng, -20, 10) * power.mean() * from_db(
                    rng.uniform(-40, 0)
                )
        if rng.random() < 0.05:  # a noise gate
            loudness = power.sum(axis=1, keepdims=True)
            power = power * (loudness > np.percentile(loudness, rng.uniform(5, 25)))
        return power * bands.colour(rng, -1, 3)

    def _heart(self, rng: np.random.Generator) -> Array:
        beats_s = rivals.beat_times(rng)
        if self._hearts and rng.random() < 0.5:
            heart = rivals.recorded_heart(rng, beats_s, *self._hearts[rng.integers(len(self._hearts))])
            return self._bands.shifted(heart, rng.normal(0, 0.4)) + 1e-12
        grain = self._bands.hiss(rng) ** np.float32(rng.random())
        return rivals.heart_thuds(rng, beats_s) * self._bands.colour(rng, -12, 8) * grain

    def _steps(self, rng: np.random.Generator, steps_s: Array | None = None) -> Array:
        steps_s = rivals.step_times(rng) if steps_s is None else steps_s
        return rivals.footsteps(rng, self._bands, steps_s) * self._bands.colour(rng, -5, 3)

    def _clicks(self, rng: np.random.Generator) -> Array:
        return rivals.clicks(rng, self._bands)

    def _noise(self, rng: np.random.Generator) -> Array:
        """A recording of noise, at another speed and pitch."""
        if not self._noises:
            return self._bands.hiss(rng)
        sound, speed = self._noises[rng.integers(len(self._noises))], np.exp(rng.normal(0, 0.3))
        frames = (rng.integers(len(sound)) + speed * FINE_HZ * TIME_S).astype(int) % len(sound)
        return self._bands.shifted(sound[frames], rng.normal(0, 0.5))
