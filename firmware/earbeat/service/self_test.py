"""The part of `check --self-test` that asks whether the service would start and record with a configuration.

The service may be running meanwhile, so nothing here opens the card or a controller, listens, or calls a broker.
"""

import errno
import importlib
import os
import socket
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from earbeat.channels import Channels
from earbeat.config.broker import Broker
from earbeat.config.capture import CaptureSection
from earbeat.config.settings import Config
from earbeat.daemon.loop import Daemon
from earbeat.errors import EarbeatError, SettingsError
from earbeat.outputs.lsl import load_pylsl
from earbeat.outputs.page.access import configured_token
from earbeat.rig.checks import Finding
from earbeat.sources.paced import WearerSource
from earbeat.sources.rotation import RIG_CHANNELS
from earbeat.sources.simulated.wearer import Stage, Wearer

_TRIAL_S, _TRIAL_RATE_HZ = 2, 8000  # enough for each file of a recording to be written


def _channels(config: Config) -> str:
    capture, wanted = config.capture, config.engine.wanted_channels()
    count = capture.channel_count or (RIG_CHANNELS if capture.device == CaptureSection().device else None)
    return str(Channels.choose(wanted, count) if count else wanted or "the card's first two")


def _recording(config: Config) -> str:
    """Runs the daemon on a simulated wearer, in a folder that is removed again."""
    out = config.recording.out
    nearest = next(path for path in (out, *out.parents) if os.path.lexists(path)) if out else None
    try:
        with tempfile.TemporaryDirectory(prefix=".self-test-", dir=nearest) as folder:
            source = WearerSource(Wearer([Stage(_TRIAL_S, 72, 16)], _TRIAL_RATE_HZ))
            daemon = Daemon(source, config.changed("recording", start_at_once=True), Path(folder))
            daemon.run()
    except OSError as error:
        raise EarbeatError(f"can't record into {out or 'a temporary folder'}: {error.strerror}") from error
    if fault := daemon.state.faults.get("recording") or daemon.state.faults.get("disk"):
        raise EarbeatError(fault)
    return f"a test recording was written {f'for {out}' if out else 'to a temporary folder'}, and removed"


def _mqtt(config: Config) -> str:
    from earbeat.outputs.mqtt import credentials

    brokers = [Broker.parse(url) for url in config.mqtt.urls]
    for broker in brokers:
        credentials(broker, config.mqtt)
    return f"set up for {', '.join(map(str, brokers))}; not called"


def _bluetooth(config: Config) -> str:
    from earbeat.outputs.bluetooth.controller import require_known_transport

    importlib.import_module("earbeat.outputs.strap")
    for section in (config.bluetooth, config.strap):
        if section.enabled:
            require_known_transport(section.transport)
    return "the library loads; the controller was not opened"


def _lsl(_: Config) -> str:
    return f"liblsl {load_pylsl().library_version()} loads"


def _page(config: Config) -> str:
    configured_token(page := config.page)
    with socket.socket(socket.AF_INET6 if ":" in page.address else socket.AF_INET) as probe:
        try:
            probe.bind((page.address, page.port))
        except OSError as error:
            if error.errno != errno.EADDRINUSE:  # the running service holds its own port
                raise SettingsError(f"can't listen on {page.address}:{page.port}: {error.strerror}") from error
    return f"can be served on {page.address}:{page.port}"


def check_service(config: Config) -> Iterator[Finding]:
    """A finding for each thing that `earbeat run` sets up with `config`, apart from the card and the models."""
    uses_bluetooth = config.bluetooth.enabled or config.strap.enabled
    trials: list[tuple[str, object, Callable[[Config], str], str]] = [
        ("channels", True, _channels, "correct engine.channels or capture.channel_count"),
        ("recording", True, _recording, "set recording.out to a folder that the user earbeat may write to"),
        ("mqtt", config.mqtt.urls, _mqtt, "correct [mqtt]; the user earbeat must be able to read its files"),
        ("bluetooth", uses_bluetooth, _bluetooth, 'set transport to one such as "hci-socket:0" or "usb:0"'),
        ("lsl", config.lsl.enabled, _lsl, ""),
        ("page", config.page.enabled, _page, 'correct [page]; "0.0.0.0" and a port from 1024 up always work'),
    ]
    for part, enabled, trial, fix in trials:
        try:
            if enabled:
                yield Finding("ok", part, trial(config))
        except ImportError as error:
            extra = "lsl" if part == "lsl" else "rig"
            yield Finding("FAIL", part, str(error), f"install the `{extra}` extra, as `deploy --extras {extra}` does")
        except (EarbeatError, OSError) as error:
            yield Finding("FAIL", part, str(error), fix)
