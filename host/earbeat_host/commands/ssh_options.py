"""The options of the commands that reach another machine over ssh."""

import argparse

from earbeat.commands.options import positive_int
from earbeat_host.ssh import Login


def add_ssh_options(parser: argparse.ArgumentParser) -> None:
    """Adds the options that `ssh_login` reads."""
    group = parser.add_argument_group("ssh (~/.ssh/config applies too)")
    group.add_argument("--port", type=positive_int, help="the ssh server's port")
    group.add_argument("--identity", metavar="KEY_FILE", help="a private key, as for ssh -i")
    group.add_argument(
        "--ssh-option", action="append", default=[], metavar="NAME=VALUE", help="any other option, as for ssh -o"
    )


def ssh_login(destination: str, args: argparse.Namespace) -> Login:
    """How the options say to reach `destination`, which is USER@HOST."""
    return Login(destination, args.port, args.identity, args.ssh_option)
