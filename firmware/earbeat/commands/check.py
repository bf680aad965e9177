"""Check that the rig is ready. Wear it and sit still. Each check prints a line, and says how to fix a problem."""

import argparse
import contextlib
from collections.abc import Iterator
from pathlib import Path

from earbeat.commands.options import add_engine_options, engine_config, load_models, open_input, positive
from earbeat.commands.quiet import silenced_libraries
from earbeat.commands.sources import add_source_options
from earbeat.config.settings import Config
from earbeat.errors import EarbeatError
from earbeat.rig.checks import Finding
from earbeat.rig.listening import LONGEST_S, SHORTEST_S, listen
from earbeat.rig.software_checks import check_accuracy, check_models
from earbeat.rig.survey import survey_card, survey_excerpt
from earbeat.service.self_test import check_service

EXAMPLE = "earbeat check --device hw:1,0 --duration 20"


def configure(parser: argparse.ArgumentParser) -> None:
    source = add_source_options(parser, replay_help="check the audio in a file instead")
    source.add_argument("--self-test", action="store_true", help="check only the software, on a simulated wearer")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the recordings' folder to check (default: as configured, or the current one)",
    )
    limits = f"{SHORTEST_S} to {LONGEST_S} (default: %(default)s); use 20 to see whether your heartbeat is learnt"
    parser.add_argument("--duration", type=positive, default=5, metavar="S", help=f"seconds to listen, {limits}")
    add_engine_options(parser)


def _findings(config: Config, args: argparse.Namespace) -> Iterator[Finding]:
    with contextlib.suppress(EarbeatError):  # the finding about the models names it
        load_models(config)
    out = args.out or config.recording.out or Path()
    if args.self_test:
        yield from check_models(config)
        yield check_accuracy(config)
        with silenced_libraries():
            findings = list(check_service(config))
        yield from findings
    elif args.replay:
        try:
            excerpt = listen(open_input(args.replay, args)[0], args.duration)
        except EarbeatError as error:
            raise EarbeatError(f"{args.replay}: {error}") from error
        yield from survey_excerpt(config, excerpt, str(args.replay), out)
    else:
        yield from survey_card(config, args.duration, out)


def main(args: argparse.Namespace) -> int:
    failed = []
    for finding in _findings(engine_config(args).changed("capture", device=args.device), args):
        print(finding, flush=True)
        failed += [finding.part] * (finding.verdict == "FAIL")
    passed = "The software works." if args.self_test else "The sound is usable." if args.replay else "Ready."
    print(f"Not ready: {', '.join(failed)}." if failed else passed)
    return 1 if failed else 0
