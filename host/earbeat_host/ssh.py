"""Runs a command on another machine, through the system's ssh and so with the user's own keys and settings."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from earbeat.errors import EarbeatError

FAILED = 255
"""ssh's own exit status."""


@dataclass(frozen=True)
class Login:
    """How to reach a machine: `destination` is USER@HOST, and each of `options` is NAME=VALUE, as for `ssh -o`."""

    destination: str
    port: int | None = None
    identity: str | None = None
    options: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"(\w[\w.-]*@)?[\w:][\w.:%-]*", self.destination):
            raise EarbeatError(f"{self.destination!r} is not like pi@raspberrypi.local")

    def command(self, words: Sequence[str]) -> list[str]:
        """The local command that runs `words` there. They arrive as they are, whatever a shell would make of them."""
        options = [*self.options, "ConnectTimeout=15", "ServerAliveInterval=15"]  # the first value counts
        flags = [word for option in options for word in ("-o", option)]
        flags += ["-p", str(self.port)] if self.port else []
        flags += ["-i", self.identity] if self.identity else []
        return ["ssh", "-T", *flags, "--", self.destination, shlex.join(words)]
