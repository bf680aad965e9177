"""How often `import` places a strap that started 4.2 s late or lost beats, and how often it takes a stranger's.

It also makes the model confidently wrong on purpose, to see whether a right strap's labels stand.
"""

import argparse
import pickle
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from earbeat.config.settings import Config
from earbeat.engine.dsp.arrays import Array
from earbeat.readings import Beat
from earbeat.sources.file.source import FileSource
from earbeat_host.datasets.index import Clip, read_material
from earbeat_host.datasets.listening import Listened, listen
from earbeat_host.markdown import markdown
from earbeat_host.references.alignment import Alignment, align
from earbeat_host.references.matching import to_nearest
from earbeat_host.references.reference import HEART, Reference
from earbeat_host.results import Results

LATE_S = 4.2
TOLERANCES_S = {"beats": 0.12, "rates": 1.0}
STRANGERS = (-1, 1)
LOSSES_S = {"nothing": (0, 0), "one beat of the walk": (60, 0.01), "a minute of the run": (120, 60)}
"""From when, and for how long."""
ERRORS = ("follows the steps", "follows the second heart sound")
ERROR_SPAN_S = (100, 200)


def strap(kind: str, beats_s: Array) -> Reference:
    beats_s = beats_s[beats_s > LATE_S] - LATE_S
    rates_bpm = np.rint(np.interp(np.arange(int(beats_s[-1])), beats_s[1:], 60 / np.diff(beats_s)))
    return Reference(kind, [beats_s]) if kind == "beats" else Reference(kind, rates={HEART: rates_bpm})


def sound_of(clip: Clip, cache: Path | None) -> Listened:
    if cache and (path := cache / f"{clip.path.parent.name}-{clip.path.stem}.pickle").exists():
        return pickle.loads(path.read_bytes())
    sound = listen(FileSource(clip.path), Config())
    if cache:
        cache.mkdir(exist_ok=True)
        path.write_bytes(pickle.dumps(sound))
    return sound


def placed(reference: Reference, sound: Listened) -> Alignment:
    return align(reference, sound.heard, sound.duration_s, sound.ears)


def offsets(clips: list[Clip], cache: Path | None) -> str:
    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for number, clip in enumerate(clips):
        sound = sound_of(clip, cache)
        for kind, tolerance_s in TOLERANCES_S.items():
            wearers = (clips[(number + step) % len(clips)] for step in (0, *STRANGERS))
            own, *others = (placed(strap(kind, wearer.times_s("beat")), sound) for wearer in wearers)
            count = counts[kind, f"{clip.path.parent.name} {clip.activity}"]
            count["refused" if not own.sure else "right" if abs(own.offset_s - LATE_S) <= tolerance_s else "wrong"] += 1
            count.update(strangers=len(others), taken=sum(other.sure for other in others))
    rows = [
        [*key, str(c["right"]), str(c["refused"]), str(c["wrong"]), f"{c['taken']} of {c['strangers']}"]
        for key, c in sorted(counts.items())
    ]
    return markdown(["strap gives", "data", "right", "refused", "wrong", "another's strap taken"], rows)


def misled(sound: Listened, true_s: Array, error: str) -> Listened:
    """With the model's beats in `ERROR_SPAN_S` replaced by false ones that it is sure of."""
    from_s, to_s = ERROR_SPAN_S
    if error == ERRORS[0]:
        cadences_spm, seconds = sound.heard.column("cadence_spm"), np.arange(from_s, to_s)
        given = np.flatnonzero(np.isfinite(cadences_spm))
        steps = np.cumsum(np.interp(seconds, given, cadences_spm[given])) / 60
        false_s = np.interp(np.arange(np.ceil(steps[0]), steps[-1]), steps, seconds)
    else:
        false_s = true_s + 0.14 + 0.3 * np.gradient(true_s)  # systole shortens as the pulse quickens
    beats = [beat for beat in sound.heard.beats if not from_s <= beat.time_s < to_s]
    beats += [Beat(time_s, 0.95) for time_s in false_s if from_s <= time_s < to_s]
    return replace(sound, heard=Results([*sorted(beats, key=lambda beat: beat.time_s), *sound.heard.rows]))


def losses(clips: list[Clip], cache: Path | None) -> str:
    """For a list of intervals with no time stamps, which hides what it lost."""
    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for clip in clips:
        sound, true_s = sound_of(clip, cache), clip.times_s("beat")
        cases = [(f"the list lost {name}", loss_s, sound) for name, loss_s in LOSSES_S.items()]
        cases += [(f"the model {error}", (0, 0), misled(sound, true_s, error)) for error in ERRORS]
        for name, (from_s, length_s), heard in cases:
            lost = (true_s[1:] > from_s) & (true_s[:-1] < from_s + length_s)
            listed_s = np.append(0, np.cumsum(np.diff(true_s)[~lost]))
            found = placed(Reference("beats", [listed_s]), heard)
            labels_s = np.concatenate([[], *found.beats_s * found.sure])
            wrong = int(np.sum(np.abs(to_nearest(labels_s, true_s)) > 0.1))
            count = counts[clip.activity, name]
            count.update(beats=len(listed_s), right=len(labels_s) - wrong, wrong=wrong, files=1, spoilt=wrong > 0)
    rows = [
        [*key, *(f"{c[x] / c['beats']:.3f}" for x in ("right", "wrong")), f"{c['spoilt']} of {c['files']}"]
        for key, c in counts.items()
    ]
    return markdown(["data", "fault", "beats right", "beats wrong", "recordings with a wrong one"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--cache", type=Path, help="keeps the engine's readings; empty it when the engine changes")
    args = parser.parse_args()
    workouts = read_material([args.corpus / "heart-workout"], "dev").clips
    print(losses([clip for clip in workouts if clip.activity in ("steps-16db", "steps-28db")], args.cache), flush=True)
    short = read_material([args.corpus / "heart-ecg", args.corpus / "heart-motion"], "dev").clips
    print(f"\n{offsets(short, args.cache)}")


if __name__ == "__main__":
    main()
