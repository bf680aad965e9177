"""Reads the TOML file into a `Config`, and names any key that is unknown or of the wrong type."""

import dataclasses
import difflib
import math
import os
import tomllib
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from earbeat.config.settings import Config
from earbeat.errors import SettingsError, require_choice
from earbeat.text import read_text


def read_config(path: Path, base: Config | None = None) -> Config:
    """Keys that the file leaves out come from `base`, or else are the defaults.

    The service's configuration, which lies in /etc/earbeat, records into /var/lib/earbeat/recordings by default.
    """
    try:
        table = tomllib.loads(read_text(path))
        config = config_from(table, path.resolve().parent)
        if base is None:
            return config if config.recording.out else config.changed("recording", out=_service_recordings(path))
        for section, keys in ((name.lower(), keys) for name, keys in table.items() if name.lower() != "mixer"):
            base = base.changed(section, **{k.lower(): getattr(getattr(config, section), k.lower()) for k in keys})
        return base
    except (tomllib.TOMLDecodeError, SettingsError) as error:
        raise SettingsError(f"{path}: {error}") from error


def _service_recordings(path: Path) -> Path | None:
    """The same holds under any root, so that an installation in a folder works alike."""
    folder = path.absolute().parent
    return folder.parents[1] / "var/lib/earbeat/recordings" if folder.parts[-2:] == ("etc", "earbeat") else None


def config_from(table: Mapping[str, Any], folder: Path) -> Config:
    """Relative paths count from `folder`."""
    config: Config = _convert(Config, table, "", folder)
    return config


def _all_keys() -> Iterable[str]:
    for section, kind in typing.get_type_hints(Config).items():
        yield section
        if dataclasses.is_dataclass(kind):
            yield from (f"{section}.{item.name}" for item in dataclasses.fields(kind))


def _nearest(key: str) -> str:
    def likeness(valid: str) -> float:
        pairs = ((key, valid), (key.rpartition(".")[2], valid.rpartition(".")[2]))
        return sum(difflib.SequenceMatcher(None, a, b).ratio() for a, b in pairs)

    return max(_all_keys(), key=likeness)


def _section(kind: Any, table: Mapping[str, Any], name: str, folder: Path) -> Any:
    hints, values = typing.get_type_hints(kind), {}
    for written, value in table.items():
        key = written.lower()
        dotted = f"{name}.{key}".lstrip(".")
        if key not in hints:
            raise SettingsError(f"unknown key {dotted}; the nearest valid key is {_nearest(dotted)}")
        if key in values:
            raise SettingsError(f"{dotted} is set twice")
        values[key] = _convert(hints[key], value, dotted, folder)
    try:
        return kind(**values)
    except SettingsError as error:
        raise SettingsError(f"[{name}] {error}" if name else str(error)) from error


def _convert(kind: Any, value: Any, key: str, folder: Path) -> Any:
    """A TOML value as the type `kind`, which is a field's annotation. `key` is its dotted name, for messages."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if type(None) in arguments:
        return None if value is None else _convert(arguments[0], value, key, folder)
    if origin is Literal:
        require_choice(key, str(value).upper(), arguments)
        return str(value).upper()
    if dataclasses.is_dataclass(kind) and isinstance(value, dict):
        return _section(kind, value, key, folder)
    if origin is dict and isinstance(value, dict):
        return {name: _convert(arguments[1], item, f"{key}.{name}", folder) for name, item in value.items()}
    if origin is list and isinstance(value, list):
        return [_convert(arguments[0], item, key, folder) for item in value]
    if kind is Path and isinstance(value, str):
        if any(character < " " for character in value):
            raise SettingsError(f"{key} holds a control character; write a path with backslashes in 'single quotes'")
        return folder / os.path.expanduser(value)
    if (kind is float and type(value) in (int, float) and math.isfinite(value)) or (
        kind is not float and type(value) is kind
    ):
        return value
    names = {bool: "true or false", int: "a whole number", float: "a number", list: "a list in [ ]"}
    expected = "text in quotes" if kind in (str, Path) else names.get(origin or kind, "a [section]")
    # A misplaced broker address might hold a password.
    raise SettingsError(f"{key} must be {expected}" + ("" if key.startswith("mqtt") else f", not {value!r}"))
