"""Chooses the beats that the wearer's model learns from."""

from collections.abc import Iterable

from earbeat.engine.heart.beats import BeatGate
from earbeat.engine.heart.confidence import BEYOND_DOUBT, DOUBLE_BPM
from earbeat.engine.method import Rate
from earbeat.engine.sound import Sound
from earbeat.readings import Beat

_SURE_BEAT = 0.6  # the least probability of a beat that is learnt from
_MOST_COUNTED = 12  # intervals across a gap, after which odd can no longer be told from even


class Lessons:
    """Gives each sure beat once, when it is final.

    Under footsteps, a fast rate may be twice the true one, with the second heart sounds taken for beats. A template of
    both sounds would then confirm the mistake. So only every other beat is learnt from, until the template is `proven`.
    """

    def __init__(self) -> None:
        self.proven = False
        """Whether the learnt beat has given a rate that was beyond doubt, and could not be doubled."""
        self._gate = BeatGate()
        self._last_s = 0.0

    def choose(self, sound: Sound, beats: Iterable[Beat], rate: Rate, stepping: bool, learnt: bool) -> list[float]:
        """The times to learn from, of these beats in order of time. `rate` is theirs, whether it is shown or not."""
        sure_s = [beat.time_s for beat in self._gate.release(sound, beats) if (beat.confidence or 0) > _SURE_BEAT]
        suspect = stepping and rate.per_minute > DOUBLE_BPM[0]
        self.proven = learnt and (self.proven or (rate.confidence >= BEYOND_DOUBT and not suspect))
        if self.proven or not suspect:
            return sure_s
        chosen_s = []
        for time_s in sure_s:
            intervals = round((time_s - self._last_s) * rate.per_minute / 60)
            if intervals % 2 == 0 or intervals > _MOST_COUNTED:
                chosen_s.append(time_s)
                self._last_s = time_s
        return chosen_s
