"""Plot the audio beside the results, to see why a rate is missing. Writes one HTML page that zooms to single beats."""

import argparse
from functools import partial
from pathlib import Path

from earbeat.commands import jobs
from earbeat.commands.options import add_engine_options, engine_config, has_engine_options, load_models, open_input
from earbeat.commands.quiet import silenced_libraries
from earbeat.errors import AudioError, EarbeatError
from earbeat.recording.finding import one_recording
from earbeat_host.commands.review_options import add_strap_options, strap_choice

EXAMPLE = "earbeat inspect recordings/0003-20261218T093000Z --out inspect.html"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="RECORDING", help="a recording's folder, or an audio file")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE.html",
        help="the page to write (default: in the recording, or beside the audio file)",
    )
    add_strap_options(parser)
    add_engine_options(parser)


def _write(path: Path, page: Path, args: argparse.Namespace) -> None:
    from earbeat_host.inspection.page import inspect, write_inspection

    with silenced_libraries():
        inspection = inspect(
            path, partial(open_input, args=args), measure_anew=has_engine_options(args), on_progress=jobs.show_progress
        )
    write_inspection(page, path.resolve().name, inspection, strap_choice(args))


def main(args: argparse.Namespace) -> int:
    path = one_recording(args.recording)
    page = args.out or (path / "inspect.html" if path.is_dir() else path.with_suffix(".inspect.html"))
    if page.suffix.lower() not in (".html", ".htm"):
        raise EarbeatError(f"{page} should end in .html")
    load_models(engine_config(args))
    try:
        list(jobs.results(_write, [(path, page, args)], workers=1))
    except AudioError as error:
        raise AudioError(f"{path}: {error}") from error
    print(f"Wrote {page} ({page.stat().st_size / 1e6:.0f} MB)")
    return 0
