"""Joins one second's rates into a row of vitals, with all that follows from them."""

from collections.abc import Collection, Mapping

from earbeat.engine.body.alarms import Alarms, Limits, Signs
from earbeat.engine.body.cadence import RUNNING_SPM
from earbeat.engine.body.ears import EarWatch
from earbeat.engine.body.intensity import Fitness, intensity
from earbeat.engine.body.seal import OUTER_RATE_HZ, Seal, seal_levels_db, sealed_against
from earbeat.engine.breath.pattern import Pattern
from earbeat.engine.breath.sinus_arrhythmia import SinusArrhythmia
from earbeat.engine.dsp.resample import Chunk
from earbeat.engine.heart.variability import Variability
from earbeat.engine.method import Estimate, Rate, all_found
from earbeat.readings import Beat, Breath, Event, Reading, Vitals

_SURE_RATE = 0.85  # the papers' methods have no "no heart" to choose, so without a seal they need this confidence
_SURE_BEAT = 0.8  # counts without a seal, since a microphone with a high-pass has no rumble to show one
# A heart's beats lie further than the second of these from exact time in 19 of 20 windows, even at exhaustion. The one
# machine in the corpus that passes for a heart is measured at 2 to 4 ms.
_SWAY_TO_BEGIN_S, _SWAY_TO_KEEP_S = 0.005, 0.003


class Monitor:
    """Keeps what spans the methods: the seals, the variability, the pattern of breathing and the alarms."""

    def __init__(
        self, in_ear: bool, has_outer: bool, ears: EarWatch, fitness: Fitness, limits: Limits, breath_from_beats: bool
    ) -> None:
        self._in_ear = in_ear
        self._has_outer = has_outer
        self._ears = ears
        self._fitness = fitness
        self._breath_from_beats = breath_from_beats
        self._alarms = Alarms(limits)
        self._variability = Variability()
        self._arrhythmia = SinusArrhythmia()
        self._pattern = Pattern()
        self._seals = {side: Seal() for side in ears.sides if in_ear}
        self._loose: set[str] = set()
        self._ever_sealed = self._had_pulse = False

    def update(
        self, chunk: Chunk, estimates: Mapping[str, Estimate], still: bool, suspended: Collection[str]
    ) -> list[Reading]:
        """This second's beats, breaths and events, and last its row.

        `estimates` and `suspended` name the measurements `heart`, `cadence` and `breath`. `still` says that no steps
        were heard lately.
        """
        time_s = round(chunk.end_s)
        heart, heard, cadence = (estimates.get(kind, Estimate()).rate for kind in ("heart", "breath", "cadence"))
        clear = heart is not None and self._counts_without_seal(heart, time_s)
        seals = self._check_seals(chunk, pulse=heart is not None, clear=clear)
        if not clear and "good" not in seals.values():
            heart = None
        if self._in_ear and not any(self._ears.alive):
            heart = heard = cadence = None
        self._had_pulse = heart is not None
        found = all_found(estimates)
        if heart is None and set(seals.values()) == {"loose"}:
            found = [item for item in found if not isinstance(item, Beat) or (item.confidence or 0) >= _SURE_BEAT]
        breaths = [item for item in found if isinstance(item, Breath)]
        beats = [item for item in found if isinstance(item, Beat)]
        resting = heart is not None and still
        rmssd_ms, sdnn_ms = self._variability.update(time_s, beats, wanted=resting)
        from_beats = self._breath_from_beats and resting and not heard and "breath" not in suspended
        modulation = self._arrhythmia.update(time_s, beats, wanted=from_beats)
        breath = modulation.rate if modulation else heard
        ratio, pause_s = self._pattern.update(time_s, breaths)
        worn = not self._in_ear or heart is not None or "good" in seals.values()
        heart_bpm, breath_bpm, cadence_spm = (rate.per_minute if rate else None for rate in (heart, breath, cadence))
        used, zone = intensity(self._fitness, heart_bpm, breath_bpm)
        row = Vitals(
            time_s,
            heart_bpm,
            breath_bpm,
            cadence_spm,
            heart_confidence=heart.confidence if heart else None,
            breath_confidence=breath.confidence if breath else None,
            cadence_confidence=cadence.confidence if cadence else None,
            activity=_activity(cadence_spm, still and worn),
            rmssd_ms=rmssd_ms,
            sdnn_ms=sdnn_ms,
            inhale_exhale_ratio=ratio if heard else None,
            pause_s=pause_s if heard else None,
            intensity=used,
            zone=zone,
            seal_left=seals.get("left"),
            seal_right=seals.get("right"),
            breath_source="sound" if heard else "beats" if modulation else None,
        )
        signs = Signs(
            worn,
            listening=not suspended,
            pulse_masked=estimates.get("heart", Estimate()).masked,
            breaths=breaths,
            modulation=modulation,
        )
        return [*found, *self._seal_events(time_s, seals), *self._alarms.update(row, signs), row]

    def skip(self, time_s: int, estimates: Mapping[str, Estimate]) -> list[Reading]:
        """As `update`, for a second in which audio was lost: its row is empty, and it raises no alarm."""
        row = Vitals(time_s)
        return [*all_found(estimates), *self._alarms.update(row, Signs(worn=False)), row]

    def _counts_without_seal(self, heart: Rate, time_s: int) -> bool:
        """A clear pulse needs no seal, unless nothing has ever rumbled like a body and it keeps time like a machine."""
        clear = heart.calibrated or heart.confidence >= _SURE_RATE
        least_s = _SWAY_TO_KEEP_S if self._had_pulse else _SWAY_TO_BEGIN_S
        return clear and (self._ever_sealed or self._variability.sway_s(time_s) >= least_s)

    def _check_seals(self, chunk: Chunk, pulse: bool, clear: bool) -> dict[str, str | None]:
        """Each ear's `good`, `loose` or None. There is a `pulse` in this second, and it may be `clear`."""
        states, by_outers, levels_db = {}, [], seal_levels_db(chunk)
        for ear, (side, seal) in enumerate(self._seals.items()):
            by_outer = None
            if self._has_outer and chunk.rate_hz >= OUTER_RATE_HZ:
                by_outer = sealed_against(chunk.at(OUTER_RATE_HZ)[:, -1], chunk.at(OUTER_RATE_HZ)[:, ear])
            by_outers.append(by_outer)
            states[side] = seal.update(levels_db[ear] if self._ears.alive[ear] else None, by_outer, pulse)
        self._ever_sealed |= "good" in states.values()
        if clear and not self._ever_sealed and all(by_outer is None for by_outer in by_outers):
            return dict.fromkeys(states)  # the rig may have a high-pass, so the missing rumble proves nothing
        return states

    def _seal_events(self, time_s: int, seals: dict[str, str | None]) -> list[Event]:
        events = []
        for side, state in seals.items():
            if state is not None and (state == "loose") != (side in self._loose):
                self._loose ^= {side}
                events.append(Event(time_s, "seal", f"{side} {state}"))
        return events


def _activity(cadence_spm: float | None, still: bool) -> str | None:
    if cadence_spm is not None:
        return "running" if cadence_spm >= RUNNING_SPM else "walking"
    return "still" if still else None
