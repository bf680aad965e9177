"""Command-line options that several commands share."""

import argparse
from pathlib import Path

from earbeat.channels import Channels
from earbeat.commands.quiet import silenced_libraries
from earbeat.config.reader import read_config
from earbeat.config.settings import Config
from earbeat.engine.breath.features import PROFILES
from earbeat.engine.method import BREATH_METHODS, HEART_METHODS
from earbeat.recording.analysis import open_audio
from earbeat.recording.saved import SavedSource
from earbeat.sources.file.source import FileSource
from earbeat.text import to_number


def natural(text: str) -> int:
    """An option's type: a whole number from 0 up."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def positive_int(text: str) -> int:
    """An option's type: a whole number from 1 up."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def finite(text: str) -> float:
    """An option's type: a number, with a decimal point or comma."""
    if (value := to_number(text)) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return value


def positive(text: str) -> float:
    """An option's type: a number above 0."""
    if (value := to_number(text) or 0) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return value


def add_model_option(parser: "argparse._ActionsContainer") -> None:
    """Adds `--model` to a parser or a group. It gives a list of paths."""
    parser.add_argument(
        "--model",
        type=Path,
        action="append",
        default=[],
        metavar="BUNDLE",
        help="the folder of a model to use in place of the shipped one; may be repeated",
    )


def add_engine_options(parser: argparse.ArgumentParser) -> None:
    """Adds the options that `engine_config` reads."""
    group = parser.add_argument_group("measurement")
    group.add_argument(
        "--microphone",
        choices=PROFILES,
        help="the kind of microphone (default: in-ear); a headset gives breathing only",
    )
    group.add_argument(
        "--heart-method", choices=HEART_METHODS, help="default: unet; the others are published baselines"
    )
    group.add_argument(
        "--breath-method",
        choices=["default", *BREATH_METHODS],
        help="default: unet; the others are published baselines",
    )
    group.add_argument(
        "--channels",
        help="the channels of the left, right and outer microphones, as 0,1,2 or left=0,outer=2 (default: 0,1)",
    )
    add_model_option(group)
    group.add_argument(
        "--config", type=Path, metavar="FILE.toml", help="a configuration file; options on the command line override it"
    )


def engine_config(args: argparse.Namespace, base: Config | None = None) -> Config:
    """The options, over the file that `--config` names, over `base` or the defaults."""
    return (read_config(args.config, base) if args.config else base or Config()).changed(
        "engine",
        microphone=args.microphone,
        heart_method=args.heart_method,
        breath_method="unet" if args.breath_method == "default" else args.breath_method,
        channels=args.channels,
        models=[path.resolve() for path in args.model] if args.model else None,
    )


def has_engine_options(args: argparse.Namespace) -> bool:
    """Whether the user gave any of the options of `add_engine_options`."""
    return any((args.microphone, args.heart_method, args.breath_method, args.channels, args.model, args.config))


def open_input(path: Path, args: argparse.Namespace) -> tuple[FileSource | SavedSource, Config]:
    """A file, or a recording or its `audio` folder. A recording's own settings lie under the options."""
    return open_audio(path, lambda base: engine_config(args, base), Channels.coerce(args.channels or None))


def load_models(config: Config) -> list[str]:
    """Refuses a bad method or bundle before any work starts, and swallows the runtime's greeting. Names the models."""
    with silenced_libraries():
        return list(config.make_engine(16000, Channels(0)).model_checksums)
