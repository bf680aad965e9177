"""Measure latency or power. Every result says what machine it was measured on."""

import argparse

from earbeat_host.commands import bench_latency, bench_power

EXAMPLE = bench_latency.EXAMPLE


def configure(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(required=True, metavar="latency|power")
    for name, module in (("latency", bench_latency), ("power", bench_power)):
        own = kinds.add_parser(
            name, help=module.__doc__, description=module.__doc__, epilog=f"example: {module.EXAMPLE}"
        )
        own.set_defaults(bench=module.main)
        module.configure(own)


def main(args: argparse.Namespace) -> int:
    return int(args.bench(args))
