"""Install or update earbeat on a Pi over ssh, go back to the previous release, or fetch its recordings."""

import argparse
from pathlib import Path

from earbeat.commands.options import add_model_option
from earbeat.errors import EarbeatError
from earbeat_host.commands.ssh_options import add_ssh_options, ssh_login
from earbeat_host.deploy.pull import pull
from earbeat_host.deploy.push import Deployment, deploy
from earbeat_host.deploy.remote import TargetFailed
from earbeat_host.ssh import Login

EXAMPLE = "earbeat deploy pi@rig-1.local --config rig-1.toml --model my-models/heart-unet"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("destination", metavar="USER@HOST", help="the Pi, as you would name it to ssh")
    job = parser.add_mutually_exclusive_group()
    job.add_argument(
        "--models-only", action="store_true", help="update the models, but not the program or its libraries"
    )
    job.add_argument("--rollback", action="store_true", help="go back to the previous release")
    job.add_argument(
        "--pull", type=Path, metavar="DIR", help="copy new recordings from the Pi to DIR; nothing is deleted"
    )
    parser.add_argument("--dry-run", action="store_true", help="say what would happen, and change nothing")
    parser.add_argument(
        "--config", type=Path, metavar="FILE.toml", help="replace the Pi's configuration with this file"
    )
    add_model_option(parser)
    parser.add_argument(
        "--shipped-models",
        action="store_true",
        help="go back to the shipped models; otherwise those of an earlier --model stay",
    )
    parser.add_argument(
        "--extras",
        nargs="*",
        choices=["rig", "lsl", "host"],
        default=["rig"],
        help="optional libraries to install; rig is always installed",
    )
    parser.add_argument(
        "--python", metavar="PATH", help="use this Python on the Pi, which has the libraries, and download nothing"
    )
    parser.add_argument("--root", default="/", metavar="DIR", help="install under DIR, with no sudo and no service")
    add_ssh_options(parser)


def _pull(login: Login, args: argparse.Namespace) -> None:
    count = 0
    for count, folder in enumerate(pull(login, args.pull, args.root, args.python), 1):
        print(f"[{count}] {folder}", flush=True)
    print(f"Recordings that are new or have grown: {count}")


def _deploy(login: Login, args: argparse.Namespace) -> None:
    flags = {name: getattr(args, name) for name in ("models_only", "shipped_models", "rollback", "dry_run")}
    for line in deploy(login, Deployment(args.config, args.model, args.extras, args.root, args.python, **flags)):
        print(line, flush=True)


def main(args: argparse.Namespace) -> int:
    if (args.pull or args.rollback) and (args.config or args.model or args.shipped_models):
        raise EarbeatError("--pull and --rollback send nothing, so they take no configuration or model")
    if args.pull and args.dry_run:
        raise EarbeatError("--pull changes nothing on the target, and has no --dry-run")
    try:
        (_pull if args.pull else _deploy)(ssh_login(args.destination, args), args)
    except TargetFailed:
        return 1
    return 0
