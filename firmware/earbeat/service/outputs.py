"""Attaches the outputs that a daemon's configuration turns on."""

import contextlib
import importlib
from collections.abc import Iterator
from functools import partial

from earbeat.config.broker import Broker
from earbeat.daemon.loop import Daemon
from earbeat.recording.cursors import mark_for_sending


@contextlib.contextmanager
def attach_outputs(daemon: Daemon, console: bool) -> Iterator[None]:
    """Run the daemon inside this context. `console` adds the status line on standard error.

    An output that lacks its library, or that the system refuses, becomes a fault, and the others go on.
    """
    config = daemon.config
    for url in config.mqtt.urls:  # even without paho, so that a later run sends this recording
        daemon.openers.append(partial(mark_for_sending, Broker.parse(url)))
    # By its module in outputs/: whether it is on, and the extra that installs its library.
    wanted = {
        "console": (console, ""),
        "mqtt": (config.mqtt.urls, "rig"),
        "bluetooth": (config.bluetooth.enabled, "rig"),
        "lsl": (config.lsl.enabled, "lsl"),
        "page": (config.page.enabled, ""),
        "strap": (config.strap.enabled, "rig"),
    }
    with contextlib.ExitStack() as stack:
        for name, (enabled, extra) in wanted.items():
            try:
                if enabled:
                    stack.enter_context(importlib.import_module(f"earbeat.outputs.{name}").attach(daemon))
            except (ImportError, RuntimeError) as error:  # pylsl raises the latter without its binary
                daemon.report(name, f"install earbeat's `{extra}` extra ({str(error).splitlines()[0]})")
            except OSError as error:
                daemon.report(name, str(error))
        yield
