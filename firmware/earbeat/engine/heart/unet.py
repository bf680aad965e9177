"""The default heart method: a U-Net and a model of the wearer each give a likelihood, and one tracker joins them.

That is a full look. After one that is sure, a follower measures the next seconds at a small part of the cost.
"""

import numpy as np

from earbeat.engine.dsp.arrays import Array, padded
from earbeat.engine.heart.beats import BeatGate
from earbeat.engine.heart.confidence import BEYOND_DOUBT, Cues, confidence, stride_locking
from earbeat.engine.heart.features import RATE_HZ
from earbeat.engine.heart.following import LEAST_BEATS, Follower, RestFollower, StepMemory, StrideFollower
from earbeat.engine.heart.former_steps import FormerSteps
from earbeat.engine.heart.intruders import IntruderWatch
from earbeat.engine.heart.lessons import Lessons
from earbeat.engine.heart.likelihood import NetworkLikelihood
from earbeat.engine.heart.network import BeatNetwork
from earbeat.engine.heart.tracker import WINDOW, BeatTracker, Track, timed
from earbeat.engine.heart.wearer import KEPT, LATE, WearerModel
from earbeat.engine.method import Estimate, MethodContext, Rate
from earbeat.engine.sound import Sound
from earbeat.readings import Beat, Event

LEAST_CONFIDENCE = 0.6
"""A rate is shown from this probability of being right. A bundle's `confidence` threshold may ask for more."""
_SURE_RATE = 0.95  # from this probability on, a follower may take over
_CLEAR_LOG_RATIO = 3  # under steps, the wearer's model must also have found the beats this clear on average
_MOST_VETO = -0.5  # the network has seen followed seconds only once, and one view may miss a beat
# A beat this probable is given even without a rate, as in a recording's first seconds. Footsteps offer more false ones.
_CLEAR_BEAT, _CLEAR_BEAT_AT_REST = 0.6, 0.3
# Under steps, a beat is learnt on trial from a track this probable. Its template adds evidence only if it then
# foretells later beats, so a wrong track costs time and proves nothing.
_WORTH_A_TRIAL = 0.15
_FRESH_S, _FRESH_LOG_RATIO = 4, 0.7  # the latest beats must together be twice as likely there as not
_REGAINED_LOG_RATIO = 5  # or far more, where the last seconds as a whole have favoured noise
_LOCKED = 0.5  # beats that keep time with the feet more than this may be footsteps


class UnetHeart:
    """Gives the rate over the last 10 s, the beats, and an event when the wearer's beat is learnt or forgotten."""

    def __init__(self, context: MethodContext) -> None:
        self._network = context.shared(BeatNetwork)
        self._least_confidence = max(self._network.bundle.threshold("confidence"), LEAST_CONFIDENCE)
        self._likelihood = NetworkLikelihood()
        self._wearer = WearerModel()
        self._lessons = Lessons()
        self._tracker = BeatTracker()
        self._cues = Cues()
        self._steps = StepMemory()
        self._intruders = IntruderWatch()
        self._former_steps = context.shared(FormerSteps)
        self._shown = False
        self._gate = BeatGate()
        self._follower: Follower | None = None
        self._since_look_s = 0
        self.candidate: tuple[float, dict[str, float]] | None = None
        """The latest rate in bpm, shown or not, with the cues to its confidence. The calibration is fitted to these.

        A followed rate continues the beats of the last look without a gap, and has that look's cues.
        """

    @property
    def learnt_beat(self) -> Array | None:
        """See `Engine.learnt_beat`."""
        return self._wearer.waveform

    @property
    def _confidence(self) -> float:
        """Of the latest rate, shown or not."""
        return confidence(self.candidate[1]) if self.candidate else 0

    def step(self, sound: Sound) -> Estimate:
        self._since_look_s += 1
        if self._listen(sound) and self._follower and self.candidate:
            estimate = self._followed(sound, self._follower, self.candidate[1])
        else:
            estimate = self._look(sound)
        rate_bpm = estimate.rate.per_minute if estimate.rate else None
        self._intruders.end_second(sound.ears(RATE_HZ), rate_bpm, self._wearer.learnt, self._network.still)
        self._shown = estimate.rate is not None
        self._steps.note(self._network.step)
        return estimate

    def _listen(self, sound: Sound) -> bool:
        """Gives this second to the wearer's model, and to the follower or else the network. Whether it was followed."""
        ears, follower = sound.ears(RATE_HZ), self._follower if self._wearer.learnt else None
        strides, step, followed = None, None, False
        if sound.final:
            self._wearer.end()
        elif isinstance(follower, RestFollower) and (followed := follower.follow(ears)):
            self._wearer.take_clear(ears, follower.places)
        elif isinstance(follower, StrideFollower) and follower.expects(ears):
            if strides := self._wearer.listen(ears, stepping=True, brief=True):
                step = self._steps.recall(strides)
                followed = follower.follow(self._wearer.log_ratio, step)
        else:
            self._network.listen(sound)
            if self._network.warm:
                self._intruders.listen(self._network.ears, self._network.beat, self._network.stepping)
            strides = self._wearer.listen(ears, self._network.stepping or self._intruders.present)
        self._likelihood.next_second(strides)
        if followed:
            self._network.skip(sound, step)
        else:
            self._network.listen(sound)
        return followed

    def _followed(self, sound: Sound, follower: Follower, cues: dict[str, float]) -> Estimate:
        """The follower's rate and beats."""
        self._cues.note(follower.rate_bpm)
        self.candidate, rate = (follower.rate_bpm, cues), Rate(follower.rate_bpm, confidence(cues), calibrated=True)
        places = [place for place in follower.places if place > -KEPT]
        beats = [Beat(sound.heard_s + place / RATE_HZ, rate.confidence) for place in places]
        events = self._learn(sound, np.rint(places).astype(int), beats, heard=True)
        return Estimate(rate, [*self._gate.release(sound, beats), *events], masked=not self._wearer.audible)

    def _look(self, sound: Sound) -> Estimate:
        """The tracker's rate and beats, from the two likelihoods joined."""
        network, self._follower = self._network, None
        # The stream's last piece is filled up to a second with samples that say nothing.
        missing = RATE_HZ - len(sound.ears(RATE_HZ))
        trusted = not self._intruders.present  # or else the wearer's model decides alone
        self._likelihood.update(
            network.pulses() * trusted, network.second_sound * trusted, missing, self._wearer.learnt
        )
        followed = self._likelihood.log_ratio[-self._since_look_s * RATE_HZ - LATE : -RATE_HZ - LATE]
        np.maximum(followed, _MOST_VETO, out=followed)
        log_ratio = padded((self._likelihood.log_ratio + self._wearer.log_ratio)[: WINDOW - missing], 0, missing)
        track = self._tracker.update(log_ratio, self._likelihood.second_sound, self._since_look_s)
        self._since_look_s = 0
        if network.stepping:
            locked = stride_locking(track.beats + missing, network.step)
        else:
            locked = float(not self._wearer.learnt and self._former_steps.match(float(track.rates_bpm()[0])))
        rate, places = self._rate(track, log_ratio, locked), timed(track.beats, log_ratio)
        times_s = sound.heard_s + (places + missing) / RATE_HZ
        beats = self._beats(track, times_s, rate, locked, _fresh(track, log_ratio))
        given = self._gate.release(sound, beats)
        if sound.final:
            return Estimate(None, given)
        if locked > _LOCKED:
            beats = []
        elif not rate and network.stepping and not self._wearer.learnt and self._confidence > _WORTH_A_TRIAL:
            beats = list(map(Beat, times_s.tolist(), track.support(track.beats).tolist()))
        events = self._learn(sound, track.beats, beats, heard=track.heard > 0.5)
        rate = rate if network.warm else None
        if rate and rate.confidence >= _SURE_RATE and locked <= _LOCKED and trusted:
            self._follower = self._new_follower(track, places.tolist())
        return Estimate(rate, [*given, *events], masked=not self._wearer.audible)

    def _new_follower(self, track: Track, places: list[float]) -> Follower | None:
        """For a regular rhythm of clear, learnt beats, under steps or with none in the whole window."""
        network, wearer = self._network, self._wearer
        if not wearer.learnt or track.irregular_share or len(places) < LEAST_BEATS:
            return None
        if network.stepping and wearer.log_ratio[track.beats[track.beats < -LATE]].mean() >= _CLEAR_LOG_RATIO:
            return StrideFollower(places, network.ears, network.step)
        if network.still and not network.stepped:
            follower = RestFollower(places, network.ears, *wearer.matched_filter())
            return follower if follower.clear else None
        return None

    def _rate(self, track: Track, log_ratio: Array, locked: float) -> Rate | None:
        """The track's rate, where "no heart heard" is the less probable and the rate is probably right."""
        rate_bpm, self.candidate = float(track.rates_bpm()[0]), None
        self._cues.note(rate_bpm)
        if not rate_bpm:
            return None
        unproven = self._network.stepping and not self._lessons.proven
        cues = self._cues.update(track, self._likelihood.probability, self._wearer.log_ratio, unproven, locked)
        self.candidate, probability = (rate_bpm, cues), confidence(cues)
        doubtful = self._intruders.present or (unproven and not self._shown)
        least = max(self._least_confidence, BEYOND_DOUBT * doubtful)
        shown = locked < 1 and track.heard > 0.5 and _fresh(track, log_ratio) and probability >= least
        return Rate(rate_bpm, probability, calibrated=True) if shown else None

    def _beats(self, track: Track, times_s: Array, rate: Rate | None, locked: float, fresh: bool) -> list[Beat]:
        """The track's latest beats that there is evidence for: the rhythm's, or the network's own for each."""
        latest = track.beats > -KEPT
        own = self._likelihood.probability[track.beats[latest]] * (1 - locked)
        rhythm = self._confidence if rate or (fresh and not locked and not self._network.stepping) else 0
        probabilities = track.support(track.beats[latest]) * np.maximum(own, rhythm)
        least = _CLEAR_BEAT if self._network.stepping else _CLEAR_BEAT_AT_REST
        pairs = zip(times_s[latest].tolist(), probabilities.tolist(), strict=True)
        return [Beat(time_s, probability) for time_s, probability in pairs if rate or probability > least]

    def _learn(self, sound: Sound, places: Array, beats: list[Beat], heard: bool) -> list[Event]:
        """Lets the wearer's model learn from these beats, which lie near `places`.

        Tells when it gains or drops its beat.
        """
        was_learnt, rate = self._wearer.learnt, Rate(self.candidate[0] if self.candidate else 0, self._confidence)
        sure = np.array(self._lessons.choose(sound, beats, rate, self._network.stepping, was_learnt))
        if len(sure):
            self._wearer.learn(places[np.abs(places - (sure[:, None] - sound.heard_s) * RATE_HZ).argmin(axis=1)])
        self._wearer.note_pulse(heard)
        if self._wearer.learnt == was_learnt:
            return []
        return [Event(sound.end_s, "wearer", "beat learnt" if self._wearer.learnt else "beat forgotten")]


def _fresh(track: Track, log_ratio: Array) -> bool:
    """Whether the latest beats were heard. Where noise buries them, the tracker carries on at the likely rate."""
    latest = float(log_ratio[track.beats[track.beats > -_FRESH_S * RATE_HZ]].sum())
    return latest > (_FRESH_LOG_RATIO if track.recent_evidence > 0 else _REGAINED_LOG_RATIO)
