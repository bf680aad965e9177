"""The configuration: one TOML file, whose sections and keys are the dataclasses below."""

import dataclasses
import difflib
import math
import socket
import tomllib
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from earbeat.body.alarms import Limits
from earbeat.body.intensity import Fitness
from earbeat.breath.features import PROFILES
from earbeat.channels import Channels
from earbeat.engine import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ, Engine
from earbeat.errors import SettingsError, require_choice
from earbeat.method import BREATH_METHODS, HEART_METHODS
from earbeat.outputs.broker import Broker
from earbeat.text import read_text


def _require_range(section: object, key: str, low: float, high: float) -> None:
    if not low <= getattr(section, key) <= high:
        raise SettingsError(f"{key} is {getattr(section, key)}; it must be from {low} to {high}")


@dataclass(frozen=True)
class EngineSection:
    microphone: str = "in-ear"
    heart_method: str = "unet"
    breath_method: str = "unet"
    channels: str = ""
    models: list[Path] = field(default_factory=list)

    def __post_init__(self) -> None:
        require_choice("microphone", self.microphone, PROFILES)
        require_choice("heart_method", self.heart_method, HEART_METHODS)
        require_choice("breath_method", self.breath_method, BREATH_METHODS)
        self.wanted_channels()

    def wanted_channels(self) -> Channels | None:
        return Channels.parse(self.channels) if self.channels else None


@dataclass(frozen=True)
class CaptureSection:
    device: str = "hw:CARD=seeed8micvoicec,DEV=0"
    sample_rate_hz: int = 22050
    channel_count: int = 8
    format: Literal["S16_LE", "S24_LE", "S24_3LE", "S32_LE", "FLOAT_LE"] = "S32_LE"
    undo_rotation: bool = True
    codec_highpass: bool = True
    budget_ms: float = 250

    def __post_init__(self) -> None:
        _require_range(self, "sample_rate_hz", MIN_RATE_HZ, MAX_RATE_HZ)
        _require_range(self, "channel_count", 1, MAX_CHANNELS)
        _require_range(self, "budget_ms", 1, 10_000)


@dataclass(frozen=True)
class RecordingSection:
    out: Path | None = None
    save_audio: bool = False
    start_at_once: bool = True
    keep_free_mb: float = 200

    def __post_init__(self) -> None:
        _require_range(self, "keep_free_mb", 0, math.inf)


@dataclass(frozen=True)
class RigSection:
    name: str = field(default_factory=socket.gethostname)
    button: bool = True
    button_gpio: int = 26
    leds: bool = True
    led_power_gpio: int = 5
    led_brightness: int = 4

    def __post_init__(self) -> None:
        if not 0 < len(self.name) <= 100:
            raise SettingsError("name must have 1 to 100 characters")
        _require_range(self, "button_gpio", 0, 27)
        _require_range(self, "led_power_gpio", 0, 27)
        _require_range(self, "led_brightness", 1, 31)


@dataclass(frozen=True)
class MqttSection:
    urls: list[str] = field(default_factory=list)
    password_file: Path | None = None
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        for url in self.urls:
            Broker.parse(url)


@dataclass(frozen=True)
class BluetoothSection:
    enabled: bool = False
    transport: str = "hci-socket:0"


@dataclass(frozen=True)
class StrapSection:
    enabled: bool = False
    device: str = ""
    transport: str = "hci-socket:0"


@dataclass(frozen=True)
class LslSection:
    enabled: bool = False


@dataclass(frozen=True)
class PageSection:
    enabled: bool = False
    address: str = "127.0.0.1"
    port: int = 8710
    token_file: Path | None = None

    def __post_init__(self) -> None:
        _require_range(self, "port", 0, 65535)


@dataclass(frozen=True)
class Config:
    engine: EngineSection = field(default_factory=EngineSection)
    capture: CaptureSection = field(default_factory=CaptureSection)
    mixer: dict[str, int] = field(default_factory=dict)
    recording: RecordingSection = field(default_factory=RecordingSection)
    wearer: Fitness = field(default_factory=Fitness)
    alarms: Limits = field(default_factory=Limits)
    rig: RigSection = field(default_factory=RigSection)
    mqtt: MqttSection = field(default_factory=MqttSection)
    bluetooth: BluetoothSection = field(default_factory=BluetoothSection)
    lsl: LslSection = field(default_factory=LslSection)
    page: PageSection = field(default_factory=PageSection)
    strap: StrapSection = field(default_factory=StrapSection)

    def changed(self, section: str, **values: Any) -> "Config":
        """With these keys replaced, apart from those given as None."""
        given = {key: value for key, value in values.items() if value is not None}
        return dataclasses.replace(self, **{section: dataclasses.replace(getattr(self, section), **given)})

    def make_engine(self, sample_rate_hz: int, channels: Channels) -> Engine:
        return Engine(
            sample_rate_hz,
            channels=channels,
            microphone=self.engine.microphone,
            heart_method=self.engine.heart_method,
            breath_method=self.engine.breath_method,
            models=self.engine.models,
            fitness=self.wearer,
            limits=self.alarms,
        )


def read_config(path: Path, base: Config | None = None) -> Config:
    """Keys that the file leaves out come from `base`, or else are the defaults."""
    try:
        table = tomllib.loads(read_text(path))
        config = config_from(table, path.resolve().parent)
        if base is None:
            return config
        for section, keys in ((name.lower(), keys) for name, keys in table.items() if name.lower() != "mixer"):
            base = base.changed(section, **{k.lower(): getattr(getattr(config, section), k.lower()) for k in keys})
        return base
    except (tomllib.TOMLDecodeError, SettingsError) as error:
        raise SettingsError(f"{path}: {error}") from error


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
        raise SettingsError(f"[{name}] {error}") from error


def _convert(kind: Any, value: Any, key: str, folder: Path) -> Any:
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
        return folder / Path(value).expanduser()
    if (kind is float and type(value) in (int, float) and math.isfinite(value)) or (
        kind is not float and type(value) is kind
    ):
        return value
    names = {bool: "true or false", int: "a whole number", float: "a number", list: "a list in [ ]"}
    expected = "text in quotes" if kind in (str, Path) else names.get(origin or kind, "a [section]")
    # A misplaced broker address might hold a password.
    raise SettingsError(f"{key} must be {expected}" + ("" if key.startswith("mqtt") else f", not {value!r}"))
