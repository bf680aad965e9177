"""Time each stage of each method, and measure the whole daemon's CPU time, wake-ups and memory, here or over ssh."""

import argparse
import sys
from pathlib import Path
from typing import Any

from earbeat.commands.options import add_model_option, positive, positive_int
from earbeat.engine.method import BREATH_METHODS, HEART_METHODS
from earbeat.recording.files import replace_json
from earbeat_host.bench.latency_plan import Plan, measure_latency
from earbeat_host.bench.machine import caption
from earbeat_host.commands.ssh_options import add_ssh_options, ssh_login
from earbeat_host.markdown import markdown

EXAMPLE = "earbeat bench latency --ssh pi@rig-1.local --out bench"
_DEPLOYED = "/opt/earbeat/current/bin/python"
_DELAY_COLUMNS = ("p50 ms", "p99 ms", "max ms", "misses")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("bench"), metavar="DIR", help="where to write the results (default: bench)"
    )
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument(
        "--heart-method",
        choices=HEART_METHODS,
        help="the heart methods to time (default: all heart and breath methods)",
        **many,
    )
    parser.add_argument(
        "--breath-method", choices=["default", *BREATH_METHODS], help="the breath methods to time", **many
    )
    add_model_option(parser)
    parser.add_argument("--int8-only", action="store_true", help="skip the float models, which need TensorFlow")
    parser.add_argument("--no-daemon", action="store_true", help="skip the daemon, which runs in real time")
    parser.add_argument(
        "--seconds", type=positive_int, default=120, help="seconds of audio for each case (default: 120)"
    )
    parser.add_argument("--paced", action="store_true", help="feed the audio in real time, as the daemon gets it")
    parser.add_argument(
        "--budget-ms",
        type=positive,
        default=Plan.budget_ms,
        help="count the rows that take longer than this (default: %(default)s)",
    )
    parser.add_argument("--ssh", metavar="USER@HOST", help="measure on the machine where earbeat was deployed")
    parser.add_argument(
        "--python", action="append", metavar="PATH", help="a Python that has earbeat; repeat it for the other runtime"
    )
    add_ssh_options(parser)


def _megabytes(figures: dict[str, Any]) -> str:
    return f"{figures['peak_memory_mb']:.0f}" if figures["peak_memory_mb"] else ""


def _delays(delay: dict[str, Any]) -> list[str]:
    return [*(f"{delay[key]:.1f}" for key in ("p50_ms", "p99_ms", "max_ms")), str(delay["misses"])]


def _engine_table(cases: list[dict[str, Any]]) -> str:
    rows = [
        [
            *(case[key] for key in ("name", "precision", "runtime")),
            *_delays(case["end_to_end"]),
            f"{case['cpu_ms_per_s']:.1f}",
            _megabytes(case),
            f"{case['startup_s']:.2f}",
        ]
        for case in cases
    ]
    return markdown(["method", "precision", "runtime", *_DELAY_COLUMNS, "CPU ms/s", "peak MB", "start s"], rows)


def _daemon_table(cases: list[dict[str, Any]]) -> str:
    rows = [
        [
            case["name"],
            case["runtime"],
            *_delays(case["daemon"]["delay"]),
            f"{case['cpu_ms_per_s']:.1f}",
            *(f"{case['daemon'][key]:.1f}" for key in ("cpu_ms_per_s", "wakeups_per_s")),
            _megabytes(case["daemon"]),
        ]
        for case in cases
    ]
    costs = ["engine CPU ms/s", "daemon CPU ms/s", "wake-ups/s", "peak MB"]
    return markdown(["method", "runtime", *_DELAY_COLUMNS, *costs], rows)


def _print(result: dict[str, Any]) -> None:
    print(f"{caption(result)}\n{result['seconds']} s of a simulated wearer for each case.")
    if result["models"]:
        print(f"In place of the shipped models: {', '.join(result['models'])}")
    timed = [case for case in result["cases"] if "skipped" not in case]
    print(f"\nThe engine alone:\n\n{_engine_table(timed)}\n")
    if daemons := [case for case in timed if "delay" in case.get("daemon", {})]:
        print("The whole daemon, in real time on a simulated card of eight channels, with a fake button and ring:")
        print(f"\n{_daemon_table(daemons)}\n")
    for case in daemons:
        if faults := case["daemon"]["faults"]:
            print(f"The daemon with {case['name']} did not do all of its work, so its CPU time is low: {faults[0]}")
    for note in result["not_measured"]:
        print(f"Not measured: {note}")


def main(args: argparse.Namespace) -> int:
    from earbeat_host.bench.latency_plot import plot_latency

    args.out.mkdir(parents=True, exist_ok=True)
    plan = Plan(
        args.heart_method,
        args.breath_method,
        args.model,
        with_float=not args.int8_only,
        seconds=args.seconds,
        paced=args.paced,
        budget_ms=args.budget_ms,
        with_daemon=not args.no_daemon,
    )
    login = ssh_login(args.ssh, args) if args.ssh else None
    pythons = args.python or [_DEPLOYED if login else sys.executable]
    result = measure_latency(plan, pythons, login, lambda text: print(text, file=sys.stderr))
    replace_json(args.out / "latency.json", result)
    plot_latency(result).savefig(args.out / "latency.png", dpi=120)
    _print(result)
    print(f"Each stage: {args.out / 'latency.json'} and latency.png")
    return 0
