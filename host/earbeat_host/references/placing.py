"""Places each unbroken part of a strap's beats in the audio, and keeps only what can be vouched for.

1. Long segments and clear rhythms give anchors, and anchors give lines.
2. A line is *confirmed* at its anchors' cores, and wherever many beats in a row meet the engine's sure ones.
3. Beats between two confirmed stretches of one line are kept, except where the doubt is too strong. So are those
   from a confirmed stretch to the end of its part, unless there is any doubt: a loss could then lie at any beat on
   the way.
4. What is left is tried again in short segments, which find the beats between a loss and the next.
"""

import bisect
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat_host.references.anchors import LEAST_Z, Anchor, find_anchors, segments_of
from earbeat_host.references.evidence import Evidence
from earbeat_host.references.lines import join_anchors, measure_drift
from earbeat_host.references.matching import to_nearest
from earbeat_host.references.reference import LEAST_EVENTS
from earbeat_host.references.rhythms import match_rhythms, match_segments
from earbeat_host.references.verdicts import SAME_BEAT_S, Doubt, Run, Sound, Verdict, stretches_of
from earbeat_host.references.witness import Witness

_LONG = 120  # events: enough for a faint pulse, and so few that any usual drift is lost in the evidence's width
_SHORT, _LEAST_SHORT_Z = 24, 4.5  # there are many more of them, and so more chances of a false fit
_MARGIN = 2
_LOOKALIKE = 1.2  # times the error of the sure rhythms; a true one after a run had 0.6 to 1.1


@dataclass(frozen=True)
class Placement:
    """Where a strap's events lie in the audio."""

    runs: list[Run]
    """In order. Empty where nothing has a sure place."""
    offset_s: float
    """Where the strap's time 0 lies, going by the first run; with no runs, the best guess."""
    drift_ppm: float | None
    """By how much the audio's clock is faster."""
    z_score: float
    """Of the best anchor."""
    by_sound_alone: bool = False
    """The engine's sure beats disagree, but the waveform itself bears the strap out."""


def _in_order(fits: list[Verdict]) -> list[tuple[Run, Verdict]]:
    """The confirmed runs that keep the file's order in the audio. The lines with most confirmed beats go first."""
    kept: list[tuple[Run, Verdict]] = []
    for fit in sorted(fits, key=lambda fit: -fit.confirmed.sum()):
        for run in map(fit.run, stretches_of(fit.confirmed, fit.reach.start)):
            key = run.part, run.events[len(run.events) // 2]
            place = bisect.bisect(kept, key, key=lambda pair: (pair[0].part, pair[0].events.start))
            free, numbers = np.ones(len(run.events), bool), np.array(run.events)
            for other, _ in kept[max(0, place - 1) : place]:
                free &= (run.times_s > other.times_s[-1] - SAME_BEAT_S) & (
                    (other.part < run.part) | (numbers >= other.events.stop)
                )
            for other, _ in kept[place : place + 1]:
                free &= (run.times_s < other.times_s[0] + SAME_BEAT_S) & (
                    (other.part > run.part) | (numbers < other.events.start)
                )
            if free.mean() >= 0.5:
                kept.insert(place, (fit.run(stretches_of(free, run.events.start)[0]), fit))
    return kept


def _extended(confirmed: list[tuple[Run, Verdict]], parts_s: list[Array]) -> list[Run]:
    """The confirmed runs, and those that follow from them."""
    runs: list[Run] = []
    ends: list[Run] = []
    for part, group in groupby(confirmed, key=lambda pair: pair[0].part):
        own = list(group)
        runs += [run for run, _ in own]
        for (early, fit), (late, next_fit) in pairwise(own):
            between = range(early.events.stop, late.events.start)
            one_more = fit.run(range(late.events.start, late.events.start + 1)).times_s
            if fit is next_fit or (len(one_more) and abs(one_more[0] - late.times_s[0]) < SAME_BEAT_S):
                cores = fit.line.anchors[0].core, next_fit.line.anchors[-1].core
                time_kept = cores[0].start < between.start and cores[1].stop > between.stop
                runs += fit.uncontradicted(between, Doubt.FAIR if time_kept else Doubt.SLIGHT)
        for fit, end in (
            (own[0][1], range(own[0][0].events.start)),
            (own[-1][1], range(own[-1][0].events.stop, len(parts_s[part]))),
        ):
            ends += [] if fit.is_contradicted(end) else [fit.run(end)]
    # An end that runs into another part holds more time than there was.
    ordered = sorted((run for run in runs + ends if run.events), key=lambda run: (run.part, run.events.start))
    clashes = {
        id(run) for pair in pairwise(ordered) if pair[0].times_s[-1] > pair[1].times_s[0] + SAME_BEAT_S for run in pair
    }
    clashes &= set(map(id, ends))
    joined: list[Run] = []
    for run in (run for run in ordered if id(run) not in clashes):
        if joined and (last := joined[-1]).part == run.part and last.events.stop == run.events.start:
            step_s = run.times_s[0] - last.times_s[-1] - np.diff(parts_s[run.part][run.events.start - 1 :][:2])[0]
            if abs(step_s) < 2 * SAME_BEAT_S:
                events = range(last.events.start, run.events.stop)
                joined[-1] = replace(last, events=events, times_s=np.append(last.times_s, run.times_s))
                continue
        joined.append(run)
    return joined


def _with_margins(runs: list[Run], parts_s: list[Array]) -> list[Run]:
    """Without the beats next to a loss within a part: a few agree by chance, so its place is not known to the beat."""
    trimmed = []
    for run in runs:
        first = _MARGIN * (run.events.start > 0)
        stop = len(run.events) - _MARGIN * (run.events.stop < len(parts_s[run.part]))
        if stop > first:
            trimmed.append(Run(run.part, run.events[first:stop], run.times_s[first:stop]))
    return trimmed


def _place(
    groups: list[list[Anchor]], parts_s: list[Array], sound: Sound, drift: float | None
) -> tuple[list[Run], list[Verdict]]:
    """Anchors of different groups were found in different ways, and don't share a line."""
    lines = [line for anchors in groups for line in join_anchors(anchors, sound.evidence.tolerance_s)]
    fits = [fit for line in lines if (fit := sound.judge(line, parts_s[line.part], drift or 0))]

    def weight(fit: Verdict) -> tuple[bool, int, int]:
        at_rest = np.isnan(sound.witness.cadence_spm(fit.times_s[fit.confirmed]))
        return fit.on_sure_beats, at_rest.sum(), len(at_rest)

    leaders, waveform = {fit.line.part: fit for fit in sorted(fits, key=weight)}, sound.evidence.sound_alone
    confirmed = _in_order([moved for fit in fits if (moved := fit.on_the_wave_of(leaders[fit.line.part], waveform))])
    runs = _extended(confirmed, parts_s)
    placed_s = np.sort(np.concatenate([[np.inf], *(run.times_s for run in runs)]))
    # A line that another has made needless still speaks for the place.
    agreeing = [
        fit
        for fit in fits
        if np.sum(np.abs(to_nearest(fit.times_s[fit.confirmed], placed_s)) < SAME_BEAT_S) > fit.confirmed.sum() / 2
    ]
    return runs, [*(fit for _, fit in confirmed), *agreeing]


def _seek_leftovers(runs: list[Run], parts_s: list[Array], sound: Sound) -> list[list[Anchor]]:
    """Anchors among the beats that have no place yet: by their rhythm, and else by cross-correlation."""
    placed = [np.zeros(len(part_s), bool) for part_s in parts_s]
    for run in runs:
        placed[run.part][run.events.start : run.events.stop] = True
    segments = [
        segment
        for part, part_s in enumerate(parts_s)
        for within in stretches_of(~placed[part])
        if len(within) >= LEAST_EVENTS
        for segment in segments_of(part, part_s, _SHORT, within)
    ]
    by_rhythm = [match.anchor for match in match_segments(sound.witness.beats_s, segments) if match.sure]
    found = {id(anchor.segment) for anchor in by_rhythm}
    segments, hints_s = [segment for segment in segments if id(segment) not in found], None
    if runs:
        starts_s = np.array([parts_s[run.part][run.events.start] for run in runs])
        before = (np.searchsorted(starts_s, [segment.times_s[0] for segment in segments]) - 1).clip(0)
        hints_s = [runs[number].times_s[0] - starts_s[number] for number in before]
    return [
        by_rhythm,
        [one for one in find_anchors(sound.evidence, segments, hints_s) if one.z_score >= _LEAST_SHORT_Z],
    ]


def place_events(
    evidence: Evidence, parts_s: list[Array], witness: Witness | None = None, stamped: bool = False
) -> Placement:
    """`parts_s` are the strap's unbroken parts, on its own clock and in order. Breaths have no `witness`.

    `stamped` says that the file's own times would have shown a long loss within a part.
    """
    segments = [one for n, part_s in enumerate(parts_s) for one in segments_of(n, part_s, _LONG, range(len(part_s)))]
    tried = find_anchors(evidence, segments)
    groups = [[anchor for anchor in tried if anchor.z_score >= LEAST_Z]]
    drift = measure_drift(join_anchors(groups[0], evidence.tolerance_s))
    runs, fits = _place(groups, parts_s, sound := Sound(evidence, witness or Witness(), [], stamped), drift)
    if witness:
        matches = match_rhythms(witness.beats_s, parts_s, np.sort(np.concatenate([[], *(run.times_s for run in runs)])))
        groups.append([match.anchor for match in matches if match.sure])
        most_s = _LOOKALIKE * np.median([match.error_s for match in matches if match.sure] or [0])
        alike = [x for x in matches if x.error_s <= most_s and not witness.under_steps(x.heard_s).all()]
        sound = replace(sound, lookalikes=[] if stamped else alike)
        runs, fits = _place(groups, parts_s, sound, drift)
        if any(more := _seek_leftovers(runs, parts_s, sound)):
            runs, fits = _place(groups + more, parts_s, sound, drift)
    if not (runs := _with_margins(runs, parts_s)):
        best = max(tried, key=lambda anchor: anchor.z_score)
        return Placement([], best.offset_s, None, best.z_score)
    first_s = parts_s[runs[0].part][runs[0].events.start]
    offset_s = float(runs[0].times_s[0] - first_s * (1 + (drift or 0)))
    z_score = max(anchor.z_score for fit in fits for anchor in fit.line.anchors)
    drift_ppm = None if drift is None else 1e6 * drift
    return Placement(runs, offset_s, drift_ppm, z_score, any(fit.by_sound_alone for fit in fits))
