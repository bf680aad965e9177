"""What `run`, `guide` and `demo` share: the options of the outputs, signals, and the closing words."""

import argparse
import contextlib
import signal
import sys

from earbeat.config.settings import Config
from earbeat.daemon.loop import Daemon
from earbeat.errors import SettingsError
from earbeat.service.outputs import attach_outputs

POWEROFF_STATUS = 64
"""The systemd unit answers this exit status by switching the Pi off, which the daemon's user may not."""


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Adds the options that `with_outputs` reads."""
    group = parser.add_argument_group("outputs (all are off by default)")
    group.add_argument(
        "--save-audio", action="store_true", default=None, help="save the raw audio, which may include speech"
    )
    group.add_argument(
        "--mqtt",
        action="append",
        metavar="mqtt://HOST:PORT",
        help="publish to this MQTT broker (mqtts:// for TLS); may be repeated",
    )
    group.add_argument(
        "--bluetooth",
        action="store_true",
        default=None,
        help="send the heart rate to a watch, as a Bluetooth chest strap does",
    )
    group.add_argument(
        "--strap",
        nargs="?",
        const="",
        metavar="NAME",
        help="record a Bluetooth chest strap as the reference (default: the nearest one)",
    )
    group.add_argument("--lsl", action="store_true", default=None, help="offer Lab Streaming Layer streams")
    group.add_argument(
        "--page", nargs="?", const="", metavar="[ADDRESS:]PORT", help="serve the live page (default 127.0.0.1:8710)"
    )


def with_outputs(config: Config, args: argparse.Namespace) -> Config:
    """The configuration with the outputs that these options ask for."""
    config = config.changed("recording", save_audio=args.save_audio).changed("mqtt", urls=args.mqtt)
    config = config.changed("bluetooth", enabled=args.bluetooth).changed("lsl", enabled=args.lsl)
    if args.strap is not None:
        config = config.changed("strap", enabled=True, device=args.strap or None)
    if args.page is None:
        return config
    address, _, port = args.page.rpartition(":")
    if args.page and not port.isdecimal():
        raise SettingsError(f"--page {args.page}: expected a port, or an address and a port such as 0.0.0.0:8710")
    return config.changed("page", enabled=True, address=address.strip("[]") or None, port=int(port) if port else None)


def serve(daemon: Daemon, status_line: bool) -> int:
    """Runs the daemon with its outputs. Returns the exit status."""
    with contextlib.ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:  # nohup keeps its meaning
                stack.callback(signal.signal, number, signal.signal(number, lambda *_: daemon.command("quit")))
        stack.enter_context(attach_outputs(daemon, console=status_line))
        reason = daemon.run()
    with contextlib.suppress(OSError):  # the terminal may be gone
        _sum_up(daemon)
    return POWEROFF_STATUS if reason == "poweroff" else int("recording" in daemon.state.faults)


def _sum_up(daemon: Daemon) -> None:
    if fault := daemon.state.faults.get("recording"):
        print(f"earbeat: {fault}", file=sys.stderr)
    for folder, delays in daemon.delays.items():
        print(f"Recording: {folder}")
        if delays["rows"]:
            print(
                "Delay of {rows} rows: p50 {p50_ms} ms, p99 {p99_ms} ms, max {max_ms} ms; "
                "{misses} over the budget of {budget_ms:g} ms".format(**delays)
            )
