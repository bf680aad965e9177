"""Two-ear mixtures of heart, footsteps, talking and interference, through a microphone never heard before."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from earbeat.engine.dsp.arrays import Array
from earbeat.engine.dsp.spectra import triangles
from earbeat.engine.heart.features import RATE_HZ, WINDOW
from earbeat_host.datasets.index import Material
from earbeat_host.training.mixtures.heart_rigs import SpreadingRig
from earbeat_host.training.mixtures.heart_sources import Heart, HeartSources
from earbeat_host.training.mixtures.step_sources import Steps, StepSources

_OWN_SHARE = 0.75  # the rest sets the user's beats to other rates, under other sounds
# The shares below are chosen to cover what a wearer may do, not fitted to any recording.
# "Thuds" are heel strikes on a rig that spreads them over time, so that they resemble a pulse in an ear.
_SCENE_SHARES = {"nobody": 0.05, "rest": 0.34, "steps": 0.43, "thuds": 0.04, "gym": 0.06, "talking": 0.08}
_NO_HEART_SHARE = 0.13
_BURIED_SHARE = 0.15  # footsteps so loud that the heart can seldom be found
_LOCKED_SHARE = 0.03  # a heart that keeps time with the feet
_AFTER_EFFORT_SHARE, _AFTER_EFFORT_BPM = 0.33, (90, 205)  # a fast heart without steps, as on a bicycle
_SPREAD_SHARE = 0.1  # of all scenes are heard through a rig that spreads each sound over time
_RUSTLE_SHARES = {"rest": 0.2, "steps": 0.05}
_THIN_SHARE, _THIN_SHARE_AT_REST = 0.1, 0.2  # microphones that pass little under 50 Hz
# How often the heart is an ear's pulse, and not a chest's sound. It must be common at rest, or it passes for thuds.
_EAR_PULSE_SHARES = {"rest": 0.32, "thuds": 0.55, "other": 0.17}
_SLOWEST_THUDS_SPM = 90
_EFFORT_QUANTILES = (0, 0.08, 0.5, 0.87, 0.97, 1), (50, 72, 120, 168, 188, 208)  # shares, and bpm
LOWEST_BPM = 28
_MARGIN = 128  # cut from both ends, where circular filtering wraps around
_COUNT = WINDOW + 2 * _MARGIN
_HZ = np.maximum(np.fft.rfftfreq(_COUNT, 1 / RATE_HZ), 0.05)
_TIME_S = np.arange(_COUNT) / RATE_HZ
_OCTAVES = np.log2(np.maximum(_HZ, 2) / 20)
_RIPPLES = triangles(_OCTAVES, np.linspace(-4, 3, 13))
_HEART_BAND = (_HZ > 5) & (_HZ < 50)
_SMOOTH = triangles(_HZ, np.arange(-10, 111, 10))


@dataclass(frozen=True)
class Mixture:
    """`WINDOW` samples by ears, and when things happen in them. None stands for not known."""

    ears: Array
    beats_s: Array
    s2_s: Array | None
    steps_s: Array | None


def _colour(rng: np.random.Generator, tilt_db: float, ripple_db: float, ears: int = 1) -> Array:
    """Random responses, a row for each ear, with `tilt_db` an octave."""
    level_db = tilt_db * _OCTAVES + rng.normal(0, ripple_db, (ears, len(_RIPPLES))) @ _RIPPLES
    return np.exp(level_db * (np.log(10) / 20))


def _two_ears(rng: np.random.Generator, sound: Array) -> Array:
    """The spectrum of `sound` as two ears that differ a little in colour and delay."""
    ears = fft.rfft(sound.T) * _colour(rng, 0, rng.uniform(0, 3), 2)
    ears[1] *= np.exp(2j * np.pi * _HZ * rng.normal(0, 0.002) * rng.random())
    return ears


def _at_level(spectrum: Array, level_db: float) -> Array:
    band = spectrum[:, _HEART_BAND]
    return spectrum * (10 ** (level_db / 20) / np.sqrt(np.vdot(band, band).real / band.size + 1e-30))


def _hiss(rng: np.random.Generator) -> Array:
    return rng.standard_normal((2, 2 * len(_HZ))).view(complex)


def _rustle(rng: np.random.Generator, heart: Array) -> Array:
    """Bursts of noise in the heart's own colour, as a cable or a collar makes. They keep no rhythm."""
    count = rng.integers(2, 14)
    times_s, widths_s = rng.uniform(0, _TIME_S[-1], (count, 1)), np.exp(rng.uniform(-4, -1.5, (count, 1)))
    envelope = np.exp(rng.normal(0, 0.5, count)) @ np.exp(-0.5 * np.minimum(((_TIME_S - times_s) / widths_s) ** 2, 60))
    colour = np.sqrt((np.abs(heart) ** 2).sum(axis=0) @ _SMOOTH.T @ _SMOOTH)
    return _two_ears(rng, (rng.standard_normal(_COUNT) * envelope)[:, None]) * colour * _colour(rng, 0, 3)


class HeartMixtures:
    """Draws training examples from one split of the datasets."""

    def __init__(self, material: Material) -> None:
        self._hearts = HeartSources(material, _COUNT)
        self._steps = StepSources(material, _COUNT)
        # Played slower, the same noises also bring their higher sounds down into the heart's band.
        others = [clip for clip in material.clips if clip.microphone in ("room", "in-ear+outer")]
        self._noises = [clip.audio(rate)[:, 0] for clip in others for rate in (RATE_HZ, RATE_HZ, 300, 500)]
        voices = [clip for clip in material.clips if clip.microphone == "in-ear-voice"]
        self._voices = [clip.audio(rate)[:, 0] for clip in voices for rate in (140, 170, RATE_HZ, 235, 280)]

    def draw(self, rng: np.random.Generator) -> Mixture:
        """One random scene, or a segment of the user's own recordings."""
        if self._hearts.in_ear and rng.random() < _OWN_SHARE:
            return self._as_recorded(rng)
        return self.scene(rng, rng.choice(list(_SCENE_SHARES), p=list(_SCENE_SHARES.values())))

    def scene(self, rng: np.random.Generator, scene: str, no_heart_share: float = _NO_HEART_SHARE) -> Mixture:
        """One mixture of a kind that `_SCENE_SHARES` names. Levels are in dB against the heart, from 5 to 50 Hz."""
        if scene == "nobody":
            return self._without_wearer(rng)
        rig = SpreadingRig(rng, _COUNT) if scene == "thuds" or rng.random() < _SPREAD_SHARE else np.asarray
        steps, steps_db = self._footsteps(rng, scene)
        heart = self._heart(rng, scene, steps.cadence_spm if steps else None)
        pulse = rig(_two_ears(rng, heart.sound) * _colour(rng, rng.normal(0, 2.5), rng.uniform(0, 3)))
        pulse = _at_level(pulse * np.exp(1j * rng.uniform(0, 2 * np.pi)), 0)
        # Each disturbance also occurs with no heart under it, so that it can't become a cue for one.
        heard = scene == "rest" or rng.random() > no_heart_share
        spectrum = pulse * heard
        steps_s: Array | None = steps.times_s if steps else np.zeros(0)
        if steps:
            spectrum += _at_level(rig(self._shape_steps(rng, steps.sound, pulse)), steps_db)
        elif scene == "gym":
            spectrum += _at_level(self._shape_steps(rng, self._steps.moves(rng), pulse), rng.triangular(-8, 8, 28))
            steps_s = None  # stairs have steps, and bending has none
        elif scene == "talking":
            spectrum += _at_level(self._talking(rng), rng.triangular(-8, 5, 18))
        if rng.random() < 0.3:
            spectrum += _at_level(self._interference(rng), rng.uniform(-20, 3))
        if rng.random() < _RUSTLE_SHARES.get(scene, 0):
            spectrum += _at_level(_rustle(rng, pulse), rng.uniform(-12, 4))
        spectrum += _at_level(_hiss(rng) * _colour(rng, rng.uniform(-6, 0), 1), rng.triangular(-45, -25, 0))
        ears = self._microphone(rng, spectrum, _THIN_SHARE_AT_REST if scene == "rest" else _THIN_SHARE)
        beats_s, s2_s = (heart.beats_s, heart.s2_s) if heard else (np.zeros(0), np.zeros(0))
        steps_s = steps_s if heart.still else None
        if rng.random() < 0.05:  # the earbuds come out, or go in
            edge_s, sign = rng.uniform(1, _TIME_S[-1] - 1), rng.choice([-1, 1])
            room = fft.irfft(self._interference(rng))
            room *= ears.std() / (room.std() + 1e-30) * rng.choice([0, 0.01, 0.1, 0.5])
            ears = np.where(sign * (_TIME_S - edge_s) > 0, room[: len(ears)], ears)
            beats_s, s2_s = beats_s[sign * (beats_s - edge_s) < 0], None
            steps_s = None if steps_s is None else steps_s[sign * (steps_s - edge_s) < 0]
        return _trimmed(ears, beats_s, s2_s, steps_s)

    def _footsteps(self, rng: np.random.Generator, scene: str) -> tuple[Steps | None, float]:
        """The scene's steps, if it has any, and their level in dB."""
        if scene == "thuds":
            return self._steps.heel_strikes(rng, _SLOWEST_THUDS_SPM), rng.triangular(4, 13, 24)
        if scene == "steps":
            buried = rng.random() < _BURIED_SHARE
            return self._steps.draw(rng), rng.uniform(18, 35) if buried else rng.triangular(-6, 12, 22)
        return None, 0

    def _as_recorded(self, rng: np.random.Generator) -> Mixture:
        """A user's own rig is no unknown microphone. Only the fit of its earbuds varies."""
        heart = self._hearts.own(rng)
        spectrum = _two_ears(rng, heart.sound) * _colour(rng, rng.normal(0, 1), rng.uniform(0, 2))
        spectrum = _at_level(spectrum * np.exp(1j * rng.uniform(0, 2 * np.pi)), 0)
        ears = fft.irfft(spectrum + _at_level(_hiss(rng), rng.uniform(-50, -20)))
        ears = ears[:1] if rng.random() < 0.1 else rng.permutation(ears)
        return _trimmed(ears, heart.beats_s, heart.s2_s, np.zeros(0) if heart.still else None)

    def _heart(self, rng: np.random.Generator, scene: str, cadence_spm: float | None) -> Heart:
        """The rate does not follow from the cadence, so that the network can't guess one from the other."""
        kind = rng.random()
        if kind < (0.36 if scene == "rest" else 0.1):
            return self._hearts.real(rng)
        if cadence_spm is not None and rng.random() < _LOCKED_SHARE:
            rate_bpm = cadence_spm * rng.uniform(0.95, 1.05)
        elif scene in ("steps", "thuds", "gym"):
            rate_bpm = np.interp(rng.random(), *_EFFORT_QUANTILES)
        elif rng.random() < _AFTER_EFFORT_SHARE:
            rate_bpm = rng.uniform(*_AFTER_EFFORT_BPM)
        else:
            rate_bpm = np.exp(rng.triangular(np.log(24), np.log(72), np.log(170))).clip(LOWEST_BPM)
        rhythm = self._hearts.rhythm(rng, rate_bpm, irregular_share=0.35 if scene == "rest" else 0.08)
        ear_pulse_share = _EAR_PULSE_SHARES.get(scene, _EAR_PULSE_SHARES["other"])
        make = self._hearts.simulated if kind > 1 - ear_pulse_share else self._hearts.retimed
        return make(rng, rhythm)

    def _talking(self, rng: np.random.Generator) -> Array:
        """The spectrum of the wearer's own voice and jaw, or of other interference where the material has none."""
        if not self._voices:
            return self._interference(rng)
        voice = self._voices[rng.integers(len(self._voices))]
        sound = voice.take(rng.integers(len(voice)) + rng.choice([-1, 1]) * np.arange(_COUNT), mode="wrap")
        phase = np.exp(1j * rng.uniform(0, 2 * np.pi))
        return _two_ears(rng, sound[:, None]) * _colour(rng, rng.normal(0, 2.5), rng.uniform(0, 4)) * phase

    def _shape_steps(self, rng: np.random.Generator, sound: Array, heart: Array) -> Array:
        """Footsteps in their own colour, or bent toward the heart's so that no band is free of them."""
        spectrum = _two_ears(rng, sound)
        own, target = ((np.abs(x) ** 2).sum(axis=0) @ _SMOOTH.T + 1e-20 for x in (spectrum, heart))
        ratio = (target / target.max() + 0.03) / (own / own.max() + 1e-4)
        bend = np.exp(0.5 * min(1, rng.uniform(0, 1.4)) * np.log(ratio) @ _SMOOTH)
        return spectrum * bend * _colour(rng, rng.normal(0, 1.5), rng.uniform(0, 4))

    def _interference(self, rng: np.random.Generator) -> Array:
        kind = rng.random()
        if self._noises and kind < 0.65:
            noise = self._noises[rng.integers(len(self._noises))]
            sound = noise.take(rng.integers(len(noise)) + np.arange(_COUNT), mode="wrap")
        elif kind < 0.75:  # mains hum, or an engine
            sound = np.sin(2 * np.pi * rng.choice([50, 60, rng.uniform(10, 90)]) * _TIME_S)
            sound += 0.03 * rng.standard_normal(_COUNT)
        else:  # chewing, knocks and a rubbing cable
            knots = rng.integers(8, 120)
            swell = np.interp(_TIME_S, np.linspace(0, _TIME_S[-1], knots), rng.normal(0, rng.uniform(0, 2), knots))
            sound = rng.standard_normal(_COUNT) * np.exp(swell)
        return _two_ears(rng, sound[:, None]) * _colour(rng, rng.normal(-1.5, 3), 2)

    def _without_wearer(self, rng: np.random.Generator) -> Mixture:
        spectrum, steps_s = _at_level(self._interference(rng), 0), np.zeros(0)
        kind = rng.random()
        if kind < 0.15:  # a clock or a metronome: broad clicks with no sway at all
            clicks = np.arange(rng.random(), _TIME_S[-1], rng.uniform(0.25, 1.2))
            ticks = np.exp(-2j * np.pi * np.outer(clicks, _HZ).astype(np.float32)).sum(axis=0)
            spectrum += _at_level(ticks * _colour(rng, rng.uniform(0, 6), 2), rng.uniform(-10, 20))
        elif kind < 0.22:  # footsteps through a loose earbud
            steps = self._steps.draw(rng)
            spectrum += _at_level(self._shape_steps(rng, steps.sound, _hiss(rng)), rng.uniform(10, 40))
            steps_s = steps.times_s
        spectrum += _at_level(_hiss(rng), rng.uniform(-50, 0))
        return _trimmed(self._microphone(rng, spectrum), np.zeros(0), np.zeros(0), steps_s)

    @staticmethod
    def _microphone(rng: np.random.Generator, spectrum: Array, thin_share: float = _THIN_SHARE) -> Array:
        spectrum = spectrum * _colour(rng, rng.normal(0, 2), rng.uniform(0, 2))
        if rng.random() < 0.3:  # a codec's high-pass
            spectrum *= (1j * _HZ / (1j * _HZ + rng.uniform(2, 30))) ** rng.integers(1, 3)
        if rng.random() < thin_share:
            spectrum /= np.sqrt(1 + (rng.uniform(30, 90) / _HZ) ** (2 * rng.integers(2, 5)))
        elif rng.random() < 0.55:
            spectrum /= np.sqrt(1 + (_HZ / rng.triangular(14, 48, 75)) ** (4 * rng.integers(1, 5)))
        ears = fft.irfft(_at_level(spectrum, 0) + _at_level(_hiss(rng), rng.uniform(-70, -30)))
        if rng.random() < 0.12:
            limit = ears.std() * rng.uniform(1, 4)
            ears = np.clip(ears, -limit, limit)
        fault = rng.random()
        if fault < 0.25:
            return ears[:1]
        if fault < 0.31:  # one ear has turned to noise
            ears[rng.integers(2)] = fft.irfft(_hiss(rng)[0] * _colour(rng, rng.uniform(-4, 0), 1)[0])
        elif fault < 0.35:
            ears[1] *= -1
        return ears


def _trimmed(ears: Array, beats_s: Array, s2_s: Array | None, steps_s: Array | None) -> Mixture:
    margin_s = _MARGIN / RATE_HZ
    s2_s, steps_s = (None if times is None else times - margin_s for times in (s2_s, steps_s))
    return Mixture(ears[:, _MARGIN:-_MARGIN].T, beats_s - margin_s, s2_s, steps_s)
