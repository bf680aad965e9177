"""The default breath method: one U-Net gives the phases, the path and the place in the cycle."""

import numpy as np

from earbeat.engine.breath.cycle import CycleTracker
from earbeat.engine.breath.features import (
    CYCLE_SCALE,
    FOLD,
    FRAME_HZ,
    OUTPUTS,
    PROFILES,
    WINDOW,
    ContrastWindow,
    folded,
)
from earbeat.engine.breath.phases import PAUSE, PhaseDecoder, softmax
from earbeat.engine.breath.rivals import BeatLock, click_rate_bpm, rival_rates_bpm
from earbeat.engine.dsp.arrays import Array
from earbeat.engine.dsp.spectra import SILENT_POWER
from earbeat.engine.method import Estimate, MethodContext, Rate
from earbeat.engine.network import Network
from earbeat.engine.sound import Sound
from earbeat.readings import Beat, Breath

_FIRST_BREATHS_S, _FIRST_RATE_S = 2, 15  # how much sound each needs
_UNDECIDED = 4 * FRAME_HZ  # more than the frames that the decoder has yet to settle
_SLOWEST_NEW_BPM = 5  # the window holds too few slower breaths to tell them from a noise that comes and goes
_KEEP_SHARE = 0.55  # of the threshold keeps a rate that is being followed, so that it survives a weak breath or two


class UnetBreath:
    """Each second, runs the network on the last half minute, and decodes breaths and a rate from its output."""

    def __init__(self, context: MethodContext) -> None:
        self._profile = PROFILES[context.microphone]
        bundle = context.bundle(f"breath-{context.microphone}", self._profile.parameters)
        self._network = Network.load(bundle, (WINDOW // FOLD, FOLD * self._profile.bands), (WINDOW, len(OUTPUTS)))
        self._threshold = bundle.threshold("confidence")
        self._others = context.estimates
        self._bands = self._profile.band_power()
        self._window = ContrastWindow()
        self._silent_frames = 0
        self._click_bpm: float | None = None
        self._beat_lock = BeatLock()
        self._decoder = PhaseDecoder(FRAME_HZ, bundle.threshold("path"))
        self._tracker = CycleTracker()
        self._following = False
        self._heart_heard = False  # the rhythm that the network follows is the heartbeat's

    def step(self, sound: Sound) -> Estimate:
        power = self._bands.push(sound.ears(self._profile.rate_hz))
        self._silent_frames = self._silent_frames + len(power) if power.max(initial=0) < SILENT_POWER else 0
        contrast = self._window.push(power)
        heart = self._others.get("heart", Estimate())
        self._beat_lock.add(beat.time_s for beat in heart.found if isinstance(beat, Beat))
        if len(contrast) < _FIRST_BREATHS_S * FRAME_HZ:
            return Estimate()
        output = self._network(folded(contrast))[-len(contrast) :]
        last_s = sound.heard_s - self._bands.lag_s
        rate = self._rate(output, contrast, last_s) if len(contrast) >= _FIRST_RATE_S * FRAME_HZ else None
        return Estimate(rate, self._breaths(sound, output[-_UNDECIDED:], last_s))

    def _breaths(self, sound: Sound, output: Array, last_s: float) -> list[Breath]:
        phases = softmax(output[:, :3])
        # To the network, silence looks like the padding of a short window.
        if self._silent_frames >= len(output) or self._heart_heard:
            phases[:] = np.eye(3)[PAUSE]
        mouth = 0.5 + 0.5 * np.tanh(output[:, 3] / 2)
        return self._decoder.update(sound, last_s, phases, mouth)

    def _rate(self, output: Array, contrast: Array, last_s: float) -> Rate | None:
        heart, cadence = (self._others.get(kind, Estimate()).rate for kind in ("heart", "cadence"))
        # A click must fill much of the window, so while a rate is followed, it is looked for only now and then.
        if not self._following or not self._window.age_s:
            self._click_bpm = click_rate_bpm(contrast)
        rivals_bpm = rival_rates_bpm(heart, cadence, self._click_bpm)
        phasor = (output[:, 4] + 1j * output[:, 5]) / CYCLE_SCALE
        rate = self._tracker.update(phasor, rivals_bpm)
        needed = self._threshold * (_KEEP_SHARE if self._following else 1)
        slowest_bpm = 0 if self._following else _SLOWEST_NEW_BPM
        self._following = rate is not None and rate.confidence >= needed and rate.per_minute >= slowest_bpm
        self._heart_heard = rate is not None and self._beat_lock.explains(rate.per_minute, phasor, last_s)
        self._following &= not self._heart_heard
        return rate if self._following else None
