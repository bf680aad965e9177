"""Runs a command on another machine, through the system's ssh and so with the user's own keys and settings."""

import argparse
import re
import shlex
from collections.abc import Sequence

from earbeat.commands.options import positive_int
from earbeat.errors import EarbeatError

FAILED = 255
"""ssh's own exit status."""


def add_ssh_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("ssh; ~/.ssh/config applies too")
    group.add_argument("--port", type=positive_int)
    group.add_argument("--identity", metavar="KEY_FILE")
    group.add_argument("--ssh-option", action="append", default=[], metavar="NAME=VALUE", help="as for ssh -o")


def ssh_command(destination: str, args: argparse.Namespace, words: Sequence[str]) -> list[str]:
    """`words` arrive as they are, whatever a shell would make of them."""
    if not re.fullmatch(r"(\w[\w.-]*@)?[\w:][\w.:%-]*", destination):
        raise EarbeatError(f"{destination!r} is not like pi@raspberrypi.local")
    options = [*args.ssh_option, "ConnectTimeout=15", "ServerAliveInterval=15"]  # the first value counts
    flags = [word for option in options for word in ("-o", option)]
    flags += ["-p", str(args.port)] * bool(args.port) + ["-i", args.identity] * bool(args.identity)
    return ["ssh", "-T", *flags, "--", destination, shlex.join(words)]
