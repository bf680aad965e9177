"""Checks a line against the sound, beat by beat: where is it confirmed, and where contradicted?"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy import ndimage

from earbeat.engine.dsp.arrays import Array
from earbeat_host.references.anchors import best_place
from earbeat_host.references.evidence import Evidence
from earbeat_host.references.lines import Line
from earbeat_host.references.matching import to_nearest
from earbeat_host.references.reference import LEAST_EVENTS
from earbeat_host.references.rhythms import RhythmMatch
from earbeat_host.references.template import Template, to_first_sound
from earbeat_host.references.witness import Witness

SAME_BEAT_S = 0.06
"""Two times that are closer than this are of one beat."""
_IN_A_ROW = 20  # beats that must agree; fewer do so by chance when the pulse is even
_BEYOND_CHANCE = 100  # beats in a row; on `heart-workout`, a fast pulse fitted at the wrong place for up to 75
_LEAST_AGREEMENT = 0.8  # of the beats at an anchor; chance gives 0.2 to 0.6
_LEAST_Z_ALONE = 4.5  # for the sound against the engine
_LEAST_DISPUTE = 10  # the log-likelihood ratio by which a rhythm must fit better elsewhere
_LONGEST_SLIP_S = 5
_LEAST_LOSS = 0.8  # of an interval
_SYSTOLE_SLOPE = 0.2  # of the lag against the interval; a runner's second heart sound had 0.4, and a first has none
_LEAST_SPREAD_S = 0.02  # of the intervals, for that slope to show
_ERRATIC = 0.15  # of the usual interval; a runner's differ from it by a few per cent, and a loose strap's by a third


class Doubt(IntEnum):
    """How much it weighs that the model's sure beats contradict one of the strap's."""

    NONE = 0
    SLIGHT = 1
    """The model's beats keep time with the steps, and the strap's are steady and don't."""
    FAIR = 2
    """The strap's beats are steady, so they are right unless the file lost time before them."""
    FIRM = 3


@dataclass(frozen=True)
class Run:
    """Consecutive events of one part, on the audio's clock."""

    part: int
    events: range
    times_s: Array


@dataclass(frozen=True)
class Verdict:
    """A line's verdict on each event within its reach."""

    line: Line
    reach: range
    times_s: Array
    confirmed: Array
    doubts: Array
    """A `Doubt` for each event."""
    by_sound_alone: bool
    on_sure_beats: bool = False
    """Else it may lie on any wave of the pulse, such as the second heart sound."""

    def run(self, events: range) -> Run:
        """As much of `events` as it reaches."""
        events = range(max(events.start, self.reach.start), min(events.stop, self.reach.stop))
        return Run(self.line.part, events, self.times_s[self._own(events)])

    def uncontradicted(self, events: range, borne: Doubt) -> list[Run]:
        """The runs that are left of `events`, without the few beats that agree by chance between contradicted ones.

        An event counts as contradicted if its doubt is more than `borne`.
        """
        events = self.run(events).events
        stretches = stretches_of(self.doubts[self._own(events)] <= borne, events.start)
        ends = {events.start, events.stop}
        return [self.run(one) for one in stretches if len(one) >= _IN_A_ROW or ends & {one.start, one.stop}]

    def on_the_wave_of(self, other: "Verdict", sound: Evidence | None) -> "Verdict | None":
        """Moved onto `other`, if the two are closer than the loss of any beat between them could explain.

        If it lies on sure beats, then either the model went over to another wave or an interval is false. `sound`,
        the waveform alone, decides. None if it can't.
        """
        own, others = (np.flatnonzero(one.confirmed) + one.reach.start for one in (self, other))
        if (self.on_sure_beats and not sound) or self.line.part != other.line.part or not len(own) or not len(others):
            return self
        if (event := int(own[len(own) // 2])) not in other.reach:
            return self
        first, last = sorted((event, int(others[np.abs(others - event).argmin()])))
        shortest_s = np.diff(other.run(range(first - 1, last + 2)).times_s).min()
        step_s = other.times_s[event - other.reach.start] - self.times_s[event - self.reach.start]
        if not SAME_BEAT_S / 2 < abs(step_s) < _LEAST_LOSS * shortest_s:
            return self
        shared = other.run(self.reach)
        confirmed = self.confirmed[self._own(shared.events)]
        if self.on_sure_beats and sound and abs(step_s) > SAME_BEAT_S:
            template = Template(sound, other.times_s[other.confirmed])
            own_s, moved_s = self.run(shared.events).times_s[confirmed], shared.times_s[confirmed]
            if not template.favours(moved_s, own_s):
                return self if template.favours(own_s, moved_s) else None
        elif self.on_sure_beats:
            return self
        doubts = other.doubts[other._own(shared.events)] * ~confirmed
        return replace(self, reach=shared.events, times_s=shared.times_s, confirmed=confirmed, doubts=doubts)

    def is_contradicted(self, events: range) -> bool:
        """Anywhere in `events`."""
        return bool(self.doubts[self._own(self.run(events).events)].any())

    def _own(self, events: range) -> slice:
        return slice(events.start - self.reach.start, max(events.start, events.stop) - self.reach.start)


def stretches_of(marked: Array, first: int = 0) -> list[range]:
    """Each run of true values, counted from `first`."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)) + first
    return [range(start, stop) for start, stop in edges.reshape(-1, 2)]


def _on_sure_beats(line: Line, witness: Witness) -> tuple[Line | None, bool]:
    """The line with its anchors moved from whichever wave they fitted onto the sure beats, if most agree with them.

    Also whether any anchor lies in clear sound.
    """
    judged = {}
    for anchor in line.anchors:
        times_s, first = anchor.segment.times_s + anchor.offset_s, anchor.segment.first
        # A core may hold too few clear beats to judge by, where the whole segment has enough.
        core_s = times_s[anchor.core.start - first : anchor.core.stop - first]
        if found := witness.best_shift(core_s) or witness.best_shift(times_s):
            judged[anchor.at_s] = found
    good = {at_s: shift_s for at_s, (shift_s, share) in judged.items() if share >= _LEAST_AGREEMENT}
    if 2 * len(good) < max(1, len(judged)):
        return None, bool(judged)
    shifts_s = np.interp([anchor.at_s for anchor in line.anchors], list(good), list(good.values()))
    moved = [replace(x, offset_s=x.offset_s + shift_s) for x, shift_s in zip(line.anchors, shifts_s, strict=True)]
    # In motion, a model may go over to the second heart sound. The anchors there must not take the line with them.
    trusted = max(
        (anchor for anchor in moved if anchor.at_s in good),
        key=lambda x: (np.isnan(witness.cadence_spm(np.array(x.at_s + x.offset_s))), x.z_score),
    )
    line = Line([anchor for anchor in moved if anchor.at_s in good or anchor.at_s not in judged])
    return line.held_to(trusted, SAME_BEAT_S), True


def _without_chance_fits(confirmed: Array, doubts: Array, anchored: int) -> Array:
    """Less the short stretches after event `anchored`, the end of the last anchor, if a contradiction follows them all.

    That shows a loss, which may as well lie before them: after it, an even pulse fits by chance for a while.
    """
    kept = confirmed.copy()
    if kept.any() and doubts[np.flatnonzero(kept)[-1] :].any():
        for stretch in stretches_of(confirmed)[::-1]:
            if stretch.start < anchored or len(stretch) >= _BEYOND_CHANCE:
                break
            kept[stretch.start : stretch.stop] = False
    return kept


def _erratic(times_s: Array) -> Array:
    """For each beat, whether an interval near it is far from the usual one."""
    intervals_s = np.diff(times_s)
    odd = np.abs(intervals_s / ndimage.median_filter(intervals_s, 9, mode="mirror") - 1) > _ERRATIC
    return ndimage.maximum_filter1d(np.append(odd, False), 9)


@dataclass(frozen=True)
class Sound:
    """All that the audio says."""

    evidence: Evidence
    witness: Witness
    lookalikes: list[RhythmMatch]
    """Rhythms that fit as well as true ones do, though too even to be sure. They can only cast doubt."""
    stamped: bool = False
    """The file's own times would have shown a long loss."""

    def _heard_alone(self, line: Line) -> bool:
        best = max(line.anchors, key=lambda anchor: anchor.z_score)
        alone = self.evidence.sound_alone and best_place(self.evidence.sound_alone, best.segment, best.offset_s)
        return bool(
            alone
            and alone.z_score >= _LEAST_Z_ALONE
            and abs(alone.offset_s - best.offset_s) < self.evidence.tolerance_s
        )

    def _disputed(self, part: int, reach: range, times_s: Array, agreeing: Array) -> Array:
        """The beats whose rhythm is heard later than the line has them, as it is after a loss."""
        disputed = np.zeros(len(reach), bool)
        for match in self.lookalikes:
            anchor = match.anchor
            straddles_end = match.heard_s[0] < times_s[-1] < match.heard_s[-1]
            if anchor.segment.part == part and anchor.core.start in reach and not straddles_end:
                own = slice(anchor.core.start - reach.start, anchor.core.stop - reach.start)
                later_s = anchor.segment.times_s[0] + anchor.offset_s - times_s[own.start]
                settled = later_s > _LONGEST_SLIP_S and agreeing[own].mean() > 0.5
                disputed[own] |= later_s > SAME_BEAT_S and not settled and match.lead_over(times_s) >= _LEAST_DISPUTE
        return disputed

    def _doubts(self, times_s: Array, agreeing: Array) -> Array:
        """A `Doubt` for each beat. There is none where the waveform bears the strap out against the model.

        In motion, a steady strap is more likely right than a model, unless it is the strap that follows the steps.
        """
        witness, sound = self.witness, self.evidence.sound_alone
        if not (contradicted := witness.contradicts(times_s)).any():
            return np.zeros(len(times_s), int)
        if sound and np.sum(undisputed := agreeing & ~contradicted) >= LEAST_EVENTS:
            own_s = times_s[contradicted]
            heard_s = own_s + to_nearest(own_s, witness.beats_s)
            contradicted[contradicted.copy()] = ~Template(sound, times_s[undisputed]).favours_each(own_s, heard_s)
        strap_in_step, model_in_step = (witness.in_step(beats_s, times_s) for beats_s in (times_s, witness.beats_s))
        steady = np.isfinite(witness.cadence_spm(times_s)) & ~_erratic(times_s)
        return np.select(
            [~contradicted, ~steady, strap_in_step == model_in_step, model_in_step],
            [Doubt.NONE, Doubt.FIRM, Doubt.FAIR, Doubt.NONE if self.stamped else Doubt.SLIGHT],
            Doubt.FIRM,
        )

    def _side_of_first_sound(self, own_s: Array, times_s: Array, agreeing: Array) -> int:
        """-1 if the sure beats seem to be the second heart sounds of the strap's, 1 if of those before them, or else 0.

        The first sound keeps its distance from the R wave. That of the second changes with the rate.
        """
        if agreeing.sum() < _IN_A_ROW:
            return 0
        intervals_s = ndimage.median_filter(np.gradient(own_s), 9, mode="mirror")[agreeing]
        lags_s = (times_s + to_nearest(times_s, self.witness.beats_s) - own_s)[agreeing]
        slope = np.polyfit(intervals_s, lags_s, 1)[0] if np.std(intervals_s) > _LEAST_SPREAD_S else 0
        return -int(np.sign(slope)) if abs(slope) > _SYSTOLE_SLOPE else 0

    def judge(self, line: Line, part_s: Array, drift: float) -> Verdict | None:
        """None for a line that neither the engine nor the sound alone bears out.

        Where the engine disagrees at the anchors, either the strap is someone else's, or the model is wrong about
        this rig. The sound alone then decides, and the engine has no say.
        """
        moved, in_clear_sound = _on_sure_beats(line, self.witness)
        if (overruled := in_clear_sound and not moved) and not self._heard_alone(line):
            return None
        line = moved or line
        reach = line.reach(part_s)
        times_s = (own_s := part_s[reach.start : reach.stop]) + line.offsets_s(own_s, drift)
        confirmed = np.zeros(len(reach), bool)
        for anchor in line.anchors:
            confirmed[max(0, anchor.core.start - reach.start) : anchor.core.stop - reach.start] = True
        if overruled:
            return Verdict(line, reach, times_s, confirmed, np.zeros(len(reach), int), True)
        if not moved:  # it may lie on any wave of the pulse
            times_s = times_s + (
                found[0] if (found := self.witness.best_shift(times_s)) and found[1] >= _LEAST_AGREEMENT else 0
            )
        agreeing = self.witness.agrees(times_s)
        disputed = self._disputed(line.part, reach, times_s, agreeing)
        doubts = np.maximum(self._doubts(times_s, agreeing), disputed * Doubt.FAIR)
        contradicted = doubts > Doubt.NONE
        agreeing &= ~contradicted
        confirmed &= ~contradicted & (agreeing | ~self.witness.is_clear(times_s))
        for stretch in stretches_of(agreeing):
            own = confirmed[stretch.start : stretch.stop]
            own |= len(stretch) >= _IN_A_ROW or own.any()
        confirmed = _without_chance_fits(confirmed, doubts, line.anchors[-1].core.stop - reach.start)
        in_motion = np.isfinite(self.witness.cadence_spm(times_s[confirmed])).all()
        if in_motion and len(line.anchors) == 1 and contradicted.any() and confirmed.sum() < _BEYOND_CHANCE:
            return None
        sound, own_s = self.evidence.sound_alone, own_s * (1 + drift)
        if sound and confirmed.any() and (side := self._side_of_first_sound(own_s, times_s, agreeing)):
            straight_s = own_s + np.median((times_s - own_s)[confirmed])  # the line itself bends with systole
            if shift_s := to_first_sound(sound, straight_s[confirmed], side):
                return Verdict(line, reach, straight_s + shift_s, confirmed, doubts, True, bool(moved))
        return Verdict(line, reach, times_s, confirmed, doubts, False, bool(moved))
