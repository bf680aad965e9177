"""Steps a minute, from the heart network's probability of a footstep."""

import numpy as np

from earbeat.engine.body.step_tracker import StepTracker
from earbeat.engine.dsp.arrays import Array
from earbeat.engine.heart.features import OUTPUT_HZ
from earbeat.engine.heart.former_steps import FormerSteps
from earbeat.engine.heart.network import BeatNetwork
from earbeat.engine.method import Estimate, MethodContext, Rate
from earbeat.engine.sound import Sound

RUNNING_SPM = 142
"""Walking turns into running at about this cadence."""
_WINDOW_S, _RECENT_S = 8, 3
# The mean probability of the steps. Real gait mostly gives more, and heart sounds that resemble steps seldom this much.
_LEAST_CONFIDENCE = 0.72
# A fast heart can be marked as both beats and steps. At real steps, the mean probability of a beat is mostly less.
_BEAT_BY_CHANCE = 0.25
# As a walk turns into a run, the chain may take only every other step. Steps are then likely midway between its own.
_LATEST_GAPS, _STEP_MIDWAY = 3, 0.5


class Cadence:
    """Gives the cadence over the last 8 s, where the network is sure of the steps."""

    def __init__(self, context: MethodContext) -> None:
        self._network = context.shared(BeatNetwork)
        self._former_steps = context.shared(FormerSteps)
        self._tracker = StepTracker()
        self.still = False
        """No steps were heard lately, which is more than finding no rhythm in them."""
        self.steps_s: Array = np.zeros(0)
        """The times of the steps behind this second's cadence."""

    def step(self, sound: Sound) -> Estimate:
        estimate = self._measure(sound)
        self._former_steps.note(estimate.rate)
        return estimate

    def _measure(self, sound: Sound) -> Estimate:
        self._network.listen(sound)
        self.steps_s = np.zeros(0)
        self.still = self._network.warm and self._network.still
        if self.still:
            return Estimate()
        steps = self._tracker.update(self._network.step)
        rate_spm = steps.rate_spm(-_WINDOW_S)
        if not rate_spm or not self._network.warm:
            return Estimate()
        confidence = min(steps.strength(-_WINDOW_S, rate_spm), 1.5 * steps.strength(-_RECENT_S, rate_spm))
        marks = np.rint(steps.times_s * OUTPUT_HZ).astype(int)
        confidence -= max(float(self._network.beat[marks].mean()) - _BEAT_BY_CHANCE, 0)
        midway = (marks[1:] + marks[:-1])[-_LATEST_GAPS:] // 2
        if confidence < _LEAST_CONFIDENCE or self._network.step[midway].mean() > _STEP_MIDWAY:
            return Estimate()
        self.steps_s = sound.heard_s + steps.times_s
        return Estimate(Rate(rate_spm, confidence))
