"""The spans without a heart or breathing rate, each with what is known to have been in the way.

These are observations, not the engine's reasoning: it gives a rate only on evidence, and keeps no note of its lack.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat_host.results import Results

_WARM_UP_S = {"heart": 10, "breath": 15}  # the first second at which the default methods can give a rate
_NOTABLE_DB = 6  # twice or half the amplitude; the level of a resting pulse varies less from second to second
_SILENT_DB = 60  # this far under the pulse, not even a microphone's own noise is left
_FAULTS_OF_MEASURING = ("left channel", "right channel", "overload", "audio")
_LEAST_SHARE = 0.2  # of a span: what lasted less does not explain it
_CLIPPING_S = 10  # a `clipping` event counts over this much time before it
_NOTHING_KNOWN = {
    "heart": "No cause was found, but no pulse was clear enough. Look for one in the waveform.",
    "breath": "No cause was found, but no breathing was clear enough. Quiet breathing is often inaudible.",
}


@dataclass(frozen=True)
class Silence:
    """The seconds after `from_s` up to `to_s`, in which `rate` (heart or breath) has no value."""

    rate: str
    from_s: int
    to_s: int
    findings: list[str]


def find_silences(
    heard: Results, levels_db: Array | None, unmeasured: Mapping[str, str], never_learnt: bool = False
) -> list[Silence]:
    """In order of time, the heart's first.

    `levels_db` is the sound's level in each second, if there is sound. `unmeasured` says, by rate, why it was never
    listened for. `never_learnt` says that the method tried in vain to learn the wearer's beat, which leaves no event.
    """
    silences = []
    for rate in _WARM_UP_S:
        missing = np.isnan(heard.column(f"{rate}_rate_bpm"))
        obstacles = _obstacles(heard, rate, never_learnt)
        excess_db = _excess_db(heard, levels_db) if rate == "heart" and levels_db is not None else None
        for from_s, to_s in np.flatnonzero(np.diff(np.pad(missing, 1))).reshape(-1, 2).tolist():
            own = slice(from_s, to_s)
            findings = [
                text if mask[own].all() else f"{text.removesuffix('.')} ({mask[own].sum()} s)."
                for text, mask in obstacles.items()
                if mask[own].mean() >= _LEAST_SHARE
            ]
            if excess_db is not None and to_s > _WARM_UP_S[rate]:  # no level gives a rate sooner
                findings += _loudness(excess_db[own])
            findings = [unmeasured[rate]] if rate in unmeasured else findings or [_NOTHING_KNOWN[rate]]
            silences.append(Silence(rate, from_s, to_s, findings))
    return silences


def _obstacles(heard: Results, rate: str, never_learnt: bool) -> dict[str, Array]:
    """For each finding, the seconds in which it holds."""
    seconds = np.arange(1, len(heard.rows) + 1)
    masks: dict[str, Array] = defaultdict(lambda: np.zeros(len(seconds), bool))
    for text, from_s, to_s in _episodes(heard, rate):
        masks[text] |= (seconds > from_s) & (seconds <= to_s)
    for side in ("left", "right"):
        masks[f"The {side} earbud's seal was loose."] = heard.rows[f"seal_{side}"] == "loose"
    moving = np.isfinite(heard.column("cadence_spm"))
    masks["There were footsteps."] = moving
    changes = [event for event in heard.events if event.kind == "wearer"]
    if rate == "heart" and (changes or never_learnt):
        learnt = np.zeros(len(seconds), bool)
        for event in changes:
            learnt[seconds >= event.time_s] = event.detail == "beat learnt"
        masks["The wearer's beat was not learnt; that takes clear beats at rest."] = moving & ~learnt
    return masks


def _episodes(heard: Results, rate: str) -> Iterator[tuple[str, float, float]]:
    yield "Warming up.", 0, _WARM_UP_S[rate]
    for from_s, to_s in heard.gaps_s:
        yield "Audio was lost.", from_s, np.ceil(to_s)
        yield "Warming up after lost audio.", np.ceil(to_s), to_s + _WARM_UP_S[rate]
    faults: dict[str, tuple[str, float]] = {}
    for event in heard.events:
        part = event.detail.partition(":")[0]
        if event.kind == "clipping":
            yield "The sound clipped.", event.time_s - _CLIPPING_S, event.time_s
        if event.kind in ("fault", "recovered") and part in faults:
            yield *faults.pop(part), event.time_s
        if event.kind == "fault" and part in _FAULTS_OF_MEASURING:
            faults[part] = (f"Fault: {event.detail}.", event.time_s - 1)
    yield from ((text, from_s, np.inf) for text, from_s in faults.values())


def _excess_db(heard: Results, levels_db: Array) -> Array | None:
    """Each second's level over the median of those with a heart rate and no steps, where the pulse is most of it."""
    levels_db = np.pad(levels_db, (0, len(heard.rows)), constant_values=np.nan)[: len(heard.rows)]
    for from_s, to_s in heard.gaps_s:
        levels_db[int(from_s) : int(np.ceil(to_s))] = np.nan
    clear = np.isfinite(heard.column("heart_rate_bpm") + levels_db) & np.isnan(heard.column("cadence_spm"))
    return levels_db - np.median(levels_db[clear]) if clear.any() else None


def _loudness(excess_db: Array) -> list[str]:
    known_db = excess_db[np.isfinite(excess_db)]
    if len(known_db) < len(excess_db) / 2 or abs(median_db := float(np.median(known_db))) < _NOTABLE_DB:
        return []
    if median_db < -_SILENT_DB:
        return ["The sound was silent."]
    return [f"The sound was {abs(median_db):.0f} dB {'louder' if median_db > 0 else 'quieter'} than the pulse at rest."]
