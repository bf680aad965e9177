"""What a strap measured, on its own clock."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from earbeat.engine.dsp.arrays import Array

HEART, BREATH = "heart_rate_bpm", "breath_rate_bpm"
PLAUSIBLE_BPM = {HEART: (20, 250), BREATH: (2, 120)}
"""Outside these lie the numbers by which devices say "no reading": 0, 255, 6553.5."""
LEAST_EVENTS = 8
"""Fewer beats or breaths in a row can't be placed."""
_SHORTEST_RR_S, _LONGEST_RR_S = 0.24, 2.2
_MISSED_BEAT = 1.75  # times the usual interval: a missed beat gives 2, and a premature beat's pause up to 1.6
RATE_HELD_S = 10
"""At the most. Watches that save power write a rate only when it changes."""


@dataclass(frozen=True)
class Reference:
    """Times are seconds on the file's clock, which starts at its first row or, for intervals, at their first beat."""

    kind: str
    beats_s: list[Array] = field(default_factory=list)
    """R peaks, in unbroken parts: within one the time is kept, though a beat may be missing."""
    rates: dict[str, Array] = field(default_factory=dict)
    """`HEART` and `BREATH` for each second from 0; NaN is no reading."""
    exhales_s: list[Array] = field(default_factory=list)
    """Runs of one moment in each breath; for a belt, that at which it was widest."""
    on_audio_clock: bool = False
    stamped: bool = False
    """The file has times of its own, which would show a long loss of beats."""
    holes_s: Array = field(default_factory=lambda: np.zeros(0))
    """Moments within the parts at which beats are known to be missing."""
    jumps_s: Array = field(default_factory=lambda: np.zeros(0))
    """Breaks of which the file does not tell the length. Only the sound can place what follows one."""
    taken: list[str] = field(default_factory=list)
    """For the user: what was read, with its unit, count and mean."""
    warnings: list[str] = field(default_factory=list)
    """For the user: what was left out, and why."""


def split_at(times_s: Array, broken: Array, least: int = LEAST_EVENTS) -> list[Array]:
    """The runs of `least` or more that are left when each interval for which `broken` is true is cut."""
    return [run for run in np.split(times_s, np.flatnonzero(broken) + 1) if len(run) >= least]


def whole_runs(beats_s: Array, least: int = 2) -> list[Array]:
    """The runs in which no beat is missing."""
    if len(beats_s) < 2:
        return []
    intervals_s = np.diff(beats_s)
    longest_s = np.minimum(_LONGEST_RR_S, _MISSED_BEAT * ndimage.median_filter(intervals_s, 9, mode="mirror"))
    return split_at(beats_s, (intervals_s < _SHORTEST_RR_S) | (intervals_s > longest_s), least)


def rate_each_second(name: str, times_s: Array, rates_bpm: Array) -> Array:
    """From readings at rising times. A reading that is NaN or not plausible ends the one before it.

    A reading is held for twice the file's usual step, so a dropout in a steady log is left empty.
    """
    seconds, (low, high) = np.arange(max(0, int(times_s[-1] + 0.01)) + 1), PLAUSIBLE_BPM[name]
    rates_bpm = np.where((rates_bpm >= low) & (rates_bpm <= high), rates_bpm, np.nan)
    latest = np.maximum(np.searchsorted(times_s, seconds + 0.5) - 1, 0)
    steps_s = np.diff(times_s)
    held_s = min(RATE_HELD_S, 2 * max(1, np.percentile(steps_s[steps_s > 0], 90) if steps_s.any() else 1))
    return np.where(np.abs(seconds - times_s[latest]) <= held_s, rates_bpm[latest], np.nan)


def describe_rates(name: str, rates_bpm: Array, origin: str) -> list[str]:
    """A sentence for `Reference.taken`, or none if there is no reading."""
    if not (count := np.isfinite(rates_bpm).sum()):
        return []
    what = "heart rate" if name == HEART else "breathing rate"
    return [f"{count} s of {what} from {origin}, mean {np.nanmean(rates_bpm):.1f} a minute"]


def describe_events(what: str, runs_s: list[Array], origin: str) -> list[str]:
    """A sentence for `Reference.taken` on `what`, which is "beats" or "breaths"; none if there are none."""
    whole_s = [whole for run in runs_s for whole in whole_runs(run)] if what == "beats" else runs_s
    if not whole_s:
        return []
    mean_s = np.concatenate([np.diff(run) for run in whole_s]).mean()
    parts = f" in {len(runs_s)} parts" * (len(runs_s) > 1)
    return [
        f"{sum(map(len, runs_s))} {what}{parts} from {origin}, {runs_s[0][0]:.1f} to {runs_s[-1][-1]:.1f} s of the "
        f"file, mean interval {1000 * mean_s:.0f} ms ({60 / mean_s:.1f} a minute)"
    ]
