"""Gathers a recording's or a file's sound and readings, and writes the page."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from plotly.offline import get_plotlyjs

from earbeat.config.settings import Config
from earbeat.engine.pipeline import MIN_BREATH_RATE_HZ
from earbeat.recording.saved import SavedSource
from earbeat.sources.file.source import FileSource
from earbeat.sources.source import Source
from earbeat_host.inspection.payload import payload
from earbeat_host.inspection.silences import find_silences
from earbeat_host.inspection.sound import SoundView, view_sound
from earbeat_host.inspection.trace import Trace, trace_engine
from earbeat_host.pages import write_page
from earbeat_host.results import Results
from earbeat_host.review.stored import Stored, open_stored
from earbeat_host.review.strap import StrapChoice, place_strap


@dataclass(frozen=True)
class Inspection:
    """What the page shows. A recording that saved no audio has only its readings."""

    heard: Results
    stored: Stored | None = None
    source: Source | None = None
    sound: SoundView | None = None
    trace: Trace = field(default_factory=Trace)
    unmeasured: dict[str, str] = field(default_factory=dict)
    """By rate, why it was never listened for."""
    never_learnt: bool = False
    """The heart method learns the wearer's beat, and found none to learn in this audio."""


def inspect(
    path: Path,
    open_audio: Callable[[Path], tuple[FileSource | SavedSource, Config]],
    *,
    measure_anew: bool = False,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Inspection:
    """Runs the engine over an audio file or a recording's saved audio, and keeps its sound.

    Of a recording, the readings are those that it holds, since they are what is to be explained; only the steps and
    the learnt beat come from this run. `measure_anew` shows this run's readings in their place. `open_audio` gives the
    audio with the settings to measure it with, and `on_progress` is told the share that is done.
    """
    stored = open_stored(path) if path.is_dir() else None
    if stored and not measure_anew and not any(path.glob("audio/*.wav")):
        return Inspection(stored.heard, stored)
    source, config = open_audio(path)
    length_s = source.frames / source.sample_rate_hz
    trace = trace_engine(source, config, lambda time_s: on_progress(time_s / length_s))
    heard = Results(trace.readings, stored.heard.trial if stored else None)
    if stored and not measure_anew:
        heard = stored.heard
    unmeasured = {}
    if config.engine.microphone != "in-ear":
        unmeasured["heart"] = "A headset hears no heart."
    if source.sample_rate_hz < MIN_BREATH_RATE_HZ:
        unmeasured["breath"] = (
            f"Breath sounds need a sample rate of {MIN_BREATH_RATE_HZ} Hz, and the beats gave no rate."
        )
    sound = view_sound(source, config.engine.microphone, len(heard.rows))
    never_learnt = config.engine.learns_beat and not trace.learnt_beats
    return Inspection(heard, stored, source, sound, trace, unmeasured, never_learnt)


def write_inspection(path: Path, title: str, inspection: Inspection, choice: StrapChoice) -> None:
    """One HTML file that holds Plotly's script and all its data, and asks nothing of the network."""
    heard, sound, stored = inspection.heard, inspection.sound, inspection.stored
    strap = place_strap(choice, stored.folder if stored else None, heard, inspection.source)
    silences = find_silences(
        heard, sound.levels_db() if sound else None, inspection.unmeasured, inspection.never_learnt
    )
    write_page(
        path,
        "inspection.html",
        title=": ".join(filter(None, [heard.trial.subject, title])),
        inspection=inspection,
        warnings=(stored.warnings if stored else []) + strap.warnings,
        strap=strap,
        silences=silences,
        data=payload(heard, strap, sound, inspection.trace, silences),
        plotly=get_plotlyjs(),
        nonce=secrets.token_hex(16),
    )
