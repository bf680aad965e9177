"""Lays a reference on the audio's clock, and says how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat_host.references.anchors import LEAST_Z
from earbeat_host.references.evidence import of_events, with_waveform
from earbeat_host.references.matching import to_nearest
from earbeat_host.references.placing import Placement, place_events
from earbeat_host.references.rates import heard_rates, place_rates, rate_of_events, trailing_mean, without_slips
from earbeat_host.references.reference import BREATH, HEART, LEAST_EVENTS, Reference, split_at, whole_runs
from earbeat_host.references.verdicts import SAME_BEAT_S
from earbeat_host.references.witness import Witness, sure_runs
from earbeat_host.results import Results

EARS_HZ = 200
"""The rate at which the sound is compared: enough for the heart's band."""
SOUND_LAG_S = 0.05
"""How long after the R wave a beat is usually heard. Without a shared clock it can't be told from the offset."""
BREATH_WINDOW_S = 20
_SHORTEST_AUDIO_S = 10
_BEAT_WIDTH_S, _BREATH_WIDTH_S = 0.02, 0.16  # about the error of the engine's times
# A stranger's strap can fit for a few seconds. One's own fits far better, or explains most of what is clear.
_LEAST_EXPLAINED, _BEYOND_DOUBT_Z = 0.7, 6
_SAME_OFFSET_S, _SAME_RATES_OFFSET_S = 0.15, 3
_LEAST_UNKNOWN_END_S = 2


@dataclass(frozen=True)
class Alignment:
    """A reference on the audio's clock."""

    sure: bool
    offset_s: float
    """Where the reference's time 0 lies in the audio; a best guess if not `sure`."""
    finding: str
    """For the user: how sure the match is or, if it is not, why."""
    beats_s: list[Array] = field(default_factory=list)
    """R peaks, in order, in runs with no beat missing."""
    rates: dict[str, Array] = field(default_factory=dict)
    """For each second of the audio from 0."""
    lost_ends_s: list[tuple[float, float]] = field(default_factory=list)
    """The audio before the first beat or after the last, if the strap has beats there that found no place."""
    rates_in_parts: bool = False
    """The rates don't all lie at `offset_s`."""

    @property
    def unknown_s(self) -> list[tuple[float, float]]:
        """Where the strap was on, but the beats are not known."""
        holes_s = [(float(early[-1]), float(max(early[-1], late[0]))) for early, late in pairwise(self.beats_s)]
        return sorted(holes_s + self.lost_ends_s)

    def heart_rates(self, count: int) -> Array:
        """For each of `count` seconds from 0, over the 10 s that end there, as earbeat gives its own."""
        if self.beats_s or HEART not in self.rates:
            return trailing_mean(rate_of_events(self.beats_s, np.arange(0, count, 0.1)), 100)[::10]
        return trailing_mean(self.rates[HEART][:count], 10)


def breath_rates(runs_s: list[Array], count: int) -> Array:
    """From one moment of each breath: the rate for each of `count` seconds from 0, over the 20 s that end there."""
    return trailing_mean(rate_of_events(runs_s, np.arange(count)), BREATH_WINDOW_S)


def _whole_beats(runs: Sequence[tuple[Array, Array]], holes_s: Array, duration_s: float) -> list[Array]:
    """From runs on the strap's clock and on the audio's: what lies in the audio, cut wherever a beat is missing."""
    joined: list[list[Array]] = []
    for own_s, times_s in runs:
        for piece in split_at(times_s, np.diff(np.searchsorted(holes_s, own_s)) > 0, 2):
            if joined and abs(piece[0] - joined[-1][-1][-1]) < SAME_BEAT_S:  # the sound shows that nothing was lost
                joined[-1].append(piece[1:])
            else:
                joined.append([piece])
    inside = [run[(run >= 0) & (run <= duration_s)] for run in map(np.concatenate, joined)]
    return [whole for run in inside for whole in whole_runs(run)]


def _rates_at(reference: Reference, pieces: Sequence[tuple[range, float]], duration_s: float) -> dict[str, Array]:
    """Each range of the strap's seconds, moved by its offset."""
    seconds = np.arange(int(duration_s) + 1)
    rates = {name: np.full(len(seconds), np.nan) for name in reference.rates}
    for name, values in reference.rates.items():
        for piece, offset_s in pieces:
            if len(own := values[piece.start : piece.stop]):
                start_s = piece.start + offset_s
                there = slice(
                    np.searchsorted(seconds, start_s), np.searchsorted(seconds, start_s + len(own) - 1, "right")
                )
                rates[name][there] = np.interp(seconds[there] - start_s, np.arange(len(own)), own)
    return rates


def at_offset(reference: Reference, offset_s: float, duration_s: float, finding: str) -> Alignment:
    """With no look at the sound. Nothing is taken from after a break whose length the file does not tell."""
    until_s = reference.jumps_s.min(initial=np.inf)
    count = min(until_s, max(map(len, reference.rates.values()), default=0))
    rates = _rates_at(reference, [(range(round(count)), offset_s)], duration_s)
    if reference.exhales_s:
        exhales_s = [run + offset_s for run in reference.exhales_s if run[len(run) // 2] < until_s]
        rates[BREATH] = breath_rates(exhales_s, int(duration_s) + 1)
    timed_s = [part for part in reference.beats_s if part[len(part) // 2] < until_s]
    beats_s = _whole_beats([(part, part + offset_s) for part in timed_s], reference.holes_s, duration_s)
    lost_s = [(float(run[-1]), duration_s) for run in beats_s[-1:] if len(timed_s) < len(reference.beats_s)]
    return Alignment(True, offset_s, finding, beats_s, rates, lost_s)


def _described(placement: Placement) -> str:
    drift = "too short to show drift" if placement.drift_ppm is None else f"drift {placement.drift_ppm:+.0f} ppm"
    return f"z-score {max(placement.z_score, 0):.1f}, where {LEAST_Z} is needed" + f"; {drift}" * bool(placement.runs)


def _from_placement(reference: Reference, placement: Placement, duration_s: float, finding: str) -> Alignment:
    parts_s, runs = reference.beats_s, placement.runs
    pairs = [(parts_s[run.part][run.events.start : run.events.stop], run.times_s - SOUND_LAG_S) for run in runs]
    beats_s = _whole_beats(pairs, reference.holes_s, duration_s)
    offsets_s = [float(np.median(times_s - own_s)) for own_s, times_s in pairs]
    offset_s = placement.offset_s - SOUND_LAG_S
    guess = at_offset(reference, offset_s, duration_s, finding)
    if not beats_s:
        return replace(guess, sure=False)
    if reference.rates and np.ptp(offsets_s) > _SAME_RATES_OFFSET_S:  # its rates can be trusted only beside its beats
        pieces = [(range(max(0, round(x[0])), round(x[-1])), s) for (x, _), s in zip(pairs, offsets_s, strict=True)]
        guess = replace(guess, rates=_rates_at(reference, pieces, duration_s), rates_in_parts=True)
    before = sum(map(len, parts_s[: runs[0].part])) + runs[0].events.start
    after = sum(map(len, parts_s[runs[-1].part :])) - runs[-1].events.stop
    ends_s = [(0.0, float(beats_s[0][0]))] * bool(before) + [(float(beats_s[-1][-1]), duration_s)] * bool(after)
    return replace(guess, beats_s=beats_s, lost_ends_s=[x for x in ends_s if x[1] - x[0] > _LEAST_UNKNOWN_END_S])


def _witness(heard: Results) -> Witness:
    return Witness(heard.beats, {row.time_s: row.cadence_spm for row in heard.rows if row.cadence_spm})


def _by_beats(reference: Reference, heard: Results, duration_s: float, ears: Array | None) -> Alignment:
    evidence, witness = of_events(heard.beats_s, duration_s, _BEAT_WIDTH_S), _witness(heard)
    evidence = evidence if ears is None else with_waveform(evidence, ears)
    placement = place_events(evidence, reference.beats_s, witness, reference.stamped)
    finding = _described(placement)
    # Of the beats that are clear during the parts that have a place, the share that they explain.
    parts_s = reference.beats_s
    offsets_s = {run.part: run.times_s[0] - parts_s[run.part][run.events.start] for run in placement.runs[::-1]}
    offsets_s = offsets_s or dict.fromkeys(range(len(parts_s)), placement.offset_s)
    own_s = np.concatenate([parts_s[part] + offset_s for part, offset_s in offsets_s.items()])
    clear_s = witness.beats_s[np.abs(to_nearest(witness.beats_s, np.sort(own_s))) < 1]
    if placement.by_sound_alone:
        finding += "; the model's most confident beats disagree, but the sound itself agrees"
    elif len(clear_s) >= LEAST_EVENTS:
        placed_s = np.sort(np.concatenate([run.times_s for run in placement.runs] or [own_s]))
        explained = np.mean(np.abs(to_nearest(clear_s, placed_s)) < SAME_BEAT_S)
        finding += f"; it explains {explained:.0%} of the model's most confident beats"
        if explained < _LEAST_EXPLAINED and placement.z_score < _BEYOND_DOUBT_Z:
            placement = replace(placement, runs=[])
    elif not placement.runs:
        finding += "; the heartbeat is nowhere clear in the audio, so start each trial with a minute at rest"
    return _from_placement(reference, placement, duration_s, finding)


def _heard_exhales_s(heard: Results) -> Array:
    return np.array([breath.start_s for breath in heard.breaths if breath.phase == "exhale"])


def _doubtful(reference: Reference, duration_s: float, finding: str) -> Alignment:
    return replace(at_offset(reference, 0, duration_s, finding), sure=False)


def _by_breaths(reference: Reference, heard: Results, duration_s: float) -> Alignment:
    if len(starts_s := _heard_exhales_s(heard)) < LEAST_EVENTS:
        return _doubtful(reference, duration_s, "it gives only breaths, and too few were heard in the audio")
    evidence = of_events(starts_s, duration_s, _BREATH_WIDTH_S)
    placement = place_events(evidence, reference.exhales_s)
    guess = at_offset(reference, placement.offset_s, duration_s, _described(placement))
    offsets_s = [run.times_s[0] - reference.exhales_s[run.part][run.events.start] for run in placement.runs]
    if len(reference.jumps_s) or np.ptp(offsets_s or [0]) > evidence.tolerance_s:
        placed_bpm = breath_rates([run.times_s for run in placement.runs], int(duration_s) + 1)
        guess = replace(guess, rates=guess.rates | {BREATH: placed_bpm}, rates_in_parts=True)
    return replace(guess, sure=bool(placement.runs))


def _by_rates(reference: Reference, heard: Results, duration_s: float) -> Alignment:
    if HEART in reference.rates and len(heard.beats):
        name, choices_s = HEART, [sure_runs(heard.beats), whole_runs(heard.beats_s)]
        choices = [without_slips(heard_rates(runs_s, duration_s)) for runs_s in choices_s]
    elif BREATH in reference.rates and len(starts_s := _heard_exhales_s(heard)) > 1:
        name, choices = BREATH, [heard_rates([starts_s], duration_s)]
    else:
        return _doubtful(reference, duration_s, f"no {'beats' if HEART in reference.rates else 'breaths'} were heard")
    for heard_bpm in choices:
        match, pieces = place_rates(heard_bpm, reference.rates[name], reference.jumps_s)
        if match.sure:
            break
    finding = f"the rates correlate by {match.correlation:.2f}, and fit {match.lead:.1f} times better than elsewhere"
    finding = finding if match.lead else "too few seconds have a rate in both"
    guess = at_offset(replace(reference, beats_s=[], exhales_s=[]), match.offset_s, duration_s, finding)
    if not match.sure:
        return replace(guess, sure=False)
    # The other rate goes on through a pause of this one, and through its start and end, if the clock does.
    if not len(reference.jumps_s) and all(offset_s == match.offset_s for _, offset_s in pieces):
        placed = _rates_at(reference, pieces, duration_s)
        return replace(guess, rates=guess.rates | {name: placed[name]})
    return replace(guess, rates=_rates_at(reference, pieces, duration_s), rates_in_parts=True)


def align(reference: Reference, heard: Results, duration_s: float, ears: Array | None = None) -> Alignment:
    """Finds the reference's place by its beats, or else its breaths, or else its rates.

    `heard` is what the engine made of the audio, and `ears` the sound (samples by ears) at `EARS_HZ`, if it was kept.
    """
    if duration_s < _SHORTEST_AUDIO_S:
        return _doubtful(reference, duration_s, f"the audio is shorter than {_SHORTEST_AUDIO_S} s")
    tried = []
    if reference.beats_s:
        tried.append(_by_beats(reference, heard, duration_s, ears))
    if reference.exhales_s and not any(one.sure for one in tried):
        tried.append(_by_breaths(replace(reference, beats_s=[]), heard, duration_s))
    if found := next((one for one in tried if one.sure), None):
        return found
    only_rates = "".join(
        f"; its beats could not be aligned ({x.finding}), so only its rates are used" for x in tried[:1]
    )
    if reference.on_audio_clock:
        return at_offset(replace(reference, beats_s=[]), 0, duration_s, f"recorded on the audio's clock{only_rates}")
    if not reference.rates:
        return tried[0]
    found = _by_rates(reference, heard, duration_s)
    return replace(found, finding=found.finding + only_rates) if found.sure or not tried else tried[0]


def align_at(
    reference: Reference, offset_s: float, heard: Results, duration_s: float, ears: Array | None = None
) -> tuple[Alignment, list[str]]:
    """As `align`, but at the user's offset, which always stands. Also gives warnings where the sound says otherwise.

    If the sound places the start near that offset, later parts keep their distance from it, so a loss shifts nothing.
    """
    found = align(reference, heard, duration_s, ears)
    given = at_offset(reference, offset_s, duration_s, "as given, with no drift")
    shift_s, warnings = offset_s - found.offset_s, []
    if found.sure and abs(shift_s) > (_SAME_OFFSET_S if found.beats_s else _SAME_RATES_OFFSET_S):
        warnings.append(f"the signals fit at --offset {found.offset_s:.2f} ({found.finding})")
    if found.sure and abs(shift_s) <= _SAME_RATES_OFFSET_S and (found.beats_s or found.rates_in_parts):
        moved_s = _whole_beats([(run, run + shift_s) for run in found.beats_s], np.zeros(0), duration_s)
        lost_s = [(max(0, a + shift_s * (a > 0)), b + shift_s * (a == 0)) for a, b in found.lost_ends_s]
        rates = found.rates if found.rates_in_parts else given.rates
        return Alignment(True, offset_s, f"as given; {found.finding}", moved_s, rates, lost_s), warnings
    if len(reference.jumps_s):
        warnings.append(
            f"--offset holds up to the break at {reference.jumps_s[0]:.0f} s of the file; the rest is left out"
        )
    if not found.sure and given.beats_s:
        contradicted = _witness(heard).contradicts(np.concatenate(given.beats_s) + SOUND_LAG_S)
        warnings += [f"at this offset, clear sound contradicts {contradicted.sum()} of its beats"] * bool(
            contradicted.any()
        )
    return given, warnings
