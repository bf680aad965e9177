"""The half of `deploy` that runs on the target. It is sent with each call, and needs only Python's own library.

    opt/earbeat/releases/N/   one version: bin/, site/ (the package and models), own/ (the user's models)
    opt/earbeat/envs/HASH/    the libraries, shared by releases that need the same ones
    opt/earbeat/current       a link to the release in use; `previous` is the one before

A release is built and tested beside the running one, which is not touched until one rename switches the link.
"""

import contextlib
import fcntl
import hashlib
import io
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path
from typing import Any

_PACKAGES = ("python3-venv", "python3-dev", "gcc", "libasound2-dev")
_GROUPS = ("audio", "gpio", "spi", "video")
_SYSTEM_PYTHON = "/usr/bin/python3"
_SERVICE = "site/earbeat/service"
_STEADY_S = 3  # a daemon that starts and then falls over has not started


class Refusal(Exception):
    pass


def say(text: str) -> None:
    """Fails once the host has gone, which ends a deploy that has not switched yet."""
    print(text, flush=True)


def run(*command: "str | Path") -> str:
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    except OSError as error:
        raise Refusal(f"{command[0]}: {error.strerror}") from error
    output = done.stdout.decode("utf-8", "replace").strip()
    if done.returncode:
        raise Refusal("\n  ".join([f"{Path(command[0]).name} failed:", *output.splitlines()[-12:]]))
    return output


def succeeds(*command: "str | Path") -> bool:
    with contextlib.suppress(Refusal):
        run(*command)
        return True
    return False


def put(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    (partial := path.with_name(f".{path.name}.partial")).write_bytes(content)
    if path.exists():
        shutil.copymode(path, partial)
        os.chown(partial, path.stat().st_uid, path.stat().st_gid)
    with partial.open("rb") as file:
        os.fsync(file.fileno())
    partial.replace(path)


def link(path: Path, to: Path) -> None:
    (partial := path.with_name(f".{path.name}.partial")).unlink(missing_ok=True)
    partial.symlink_to(to)
    partial.replace(path)


def checksums(release: Path) -> dict[str, str]:
    paths = (path for part in ("bin", "site", "own") for path in (release / part).rglob("*"))
    files = (path for path in paths if path.is_file() and "__pycache__" not in path.parts)
    return {str(path.relative_to(release)): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


class Target:
    def __init__(self, request: dict[str, Any]) -> None:
        self.request, self.root = request, Path(request["root"]).expanduser().absolute()
        self.home = self.root / "opt/earbeat"
        self.current, self.previous = self.home / "current", self.home / "previous"
        self.config = self.root / "etc/earbeat/earbeat.toml"
        self.whole_machine = self.root == Path("/")
        self.systemd = (self.root / "run/systemd/system").is_dir()

    def about(self, release: Path) -> dict[str, Any]:
        """Empty for an installation that was made by hand."""
        return json.loads(path.read_bytes()) if (path := release / "release.json").exists() else {}

    def describe(self, release: Path) -> str:
        if not release.exists():
            return "nothing"
        if not (about := self.about(release)):
            return "an installation made by hand"
        own = sorted(path.name for path in release.glob("own/*"))
        return f"release {release.resolve().name} (earbeat {about['version']}{''.join(f', your {x}' for x in own)})"

    def verify(self, release: Path) -> None:
        if wanted := self.about(release).get("checksums"):
            found = checksums(release)
            if wrong := [name for name in wanted if found.get(name) != wanted[name]]:
                raise Refusal(f"{release.resolve() / wrong[0]} does not have its checksum; deploy it whole again")

    def environment(self) -> str:
        """The Python that has the libraries."""
        if self.request["python"]:
            return str(self.request["python"])
        wanted = self.request["requirements"]
        env = self.home / "envs" / hashlib.sha256(repr((wanted, sys.version_info[:2])).encode()).hexdigest()[:12]
        if not (env / "complete").exists():
            if self.whole_machine and shutil.which("apt-get") and not succeeds("dpkg-query", "-s", *_PACKAGES):
                say(f"Installing {', '.join(_PACKAGES)}")
                run("apt-get", "update", "-qq")
                run("env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "-y", "-qq", *_PACKAGES)
            say("Installing the libraries, which needs the internet and takes some minutes")
            # The login's own Python may lie in a home folder, which the service can't read.
            system = self.whole_machine and succeeds(_SYSTEM_PYTHON, "-c", "import tomllib")
            run(_SYSTEM_PYTHON if system else sys.executable, "-m", "venv", "--clear", env)
            run(env / "bin/pip", "install", "--quiet", *wanted)
            os.sync()
            (env / "complete").touch()
        return str(env / "bin/python")

    def build(self, release: Path, payload: zipfile.ZipFile) -> None:
        if self.request["models_only"]:
            self.verify(self.current)
            shutil.copytree(self.current / "site", release / "site")
            about = self.about(self.current)
        else:
            about = {"version": self.request["version"], "python": self.environment()}
        if not self.request["shipped_models"] and (self.current / "own").is_dir():
            for bundle in (self.current / "own").iterdir():
                if f"own/{bundle.name}/model.json" not in payload.namelist():
                    shutil.copytree(bundle, release / "own" / bundle.name)
        for name, wanted in self.request["checksums"].items():
            if hashlib.sha256(Path(payload.extract(name, release)).read_bytes()).hexdigest() != wanted:
                raise Refusal(f"{name} arrived damaged")
        for bundle in release.glob("own/*"):
            shutil.copytree(bundle, release / "site/earbeat/models" / bundle.name, dirs_exist_ok=True)
        site, python = shlex.quote(str(release / "site")), shlex.quote(about["python"])
        for name, module in (("python", ""), ("earbeat", " -m earbeat")):
            put(release / "bin" / name, f'#!/bin/sh\nPYTHONPATH={site} exec {python} -P{module} "$@"\n'.encode())
            (release / "bin" / name).chmod(0o755)
        run(release / "bin/python", "-m", "compileall", "-q", release / "site/earbeat")  # the service may not write
        if not self.config.exists() and not (release / "earbeat.toml").exists():
            recordings = json.dumps(str(self.root / "var/lib/earbeat/recordings"), ensure_ascii=False)
            example = (release / _SERVICE / "earbeat.toml").read_text("utf-8")
            put(release / "earbeat.toml", example.replace('"/var/lib/earbeat/recordings"', recordings).encode())
        put(release / "release.json", json.dumps({**about, "checksums": checksums(release)}).encode())

    def self_test(self, release: Path) -> None:
        # Beside the real configuration, so that its relative paths mean the same.
        trial = self.config.with_name(".trial.toml")
        put(trial, (own if (own := release / "earbeat.toml").exists() else self.config).read_bytes())
        try:
            as_service = ["runuser", "-u", "earbeat", "--"] * self.whole_machine
            output = run(*as_service, release / "bin/earbeat", "check", "--self-test", "--config", trial)
        except Refusal as error:
            raise Refusal(f"the self-test did not pass. {error}") from error
        finally:
            trial.unlink()
        say("\n".join(f"  {line}" for line in output.splitlines()))

    def prepare_machine(self) -> None:
        if not succeeds("id", "earbeat"):
            run("useradd", "--system", "--home-dir", "/var/lib/earbeat", "--shell", "/usr/sbin/nologin", "earbeat")
        for group in (group for group in _GROUPS if succeeds("getent", "group", group)):
            run("usermod", "--append", "--groups", group, "earbeat")
        if not os.path.lexists(command := Path("/usr/local/bin/earbeat")):
            command.symlink_to(self.current / "bin/earbeat")

    def activate(self, release: Path, config: "bytes | None") -> bool:
        """Returns whether the service then runs."""
        if (unit := release / _SERVICE / "earbeat.service").exists():
            put(self.root / "etc/systemd/system/earbeat.service", unit.read_bytes())
        if config is not None:
            put(self.config, config)
        link(self.current, release)
        os.sync()
        if not self.systemd or not all(
            succeeds("systemctl", *words)
            for words in (["daemon-reload"], ["enable", "earbeat"], ["restart", "earbeat"])
        ):
            return False
        time.sleep(_STEADY_S)
        return succeeds("systemctl", "is-active", "--quiet", "earbeat")

    def switch(self, release: Path) -> None:
        """A release that brings a configuration leaves the one that it replaces with the release before."""
        os.sync()
        say(f"Switching to {self.describe(release)}")
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        was_running = self.systemd and succeeds("systemctl", "is-active", "--quiet", "earbeat")
        if self.current.is_dir() and not self.current.is_symlink():
            # Its scripts name `current`, so they work again whenever that links to it.
            link(self.current, self.current.rename(self.home / "releases/0"))
        old, brought = self.current.resolve() if self.current.exists() else None, release / "earbeat.toml"
        replaced = self.config.read_bytes() if brought.exists() and self.config.exists() else None
        if replaced is not None:
            put(self.config.with_suffix(".toml.old"), replaced)
            if old:
                put(old / "earbeat.toml", replaced)
        running = self.activate(release, brought.read_bytes() if brought.exists() else None)
        if old and was_running and not running:
            self.activate(old, replaced)
            (old / "earbeat.toml").unlink(missing_ok=True)
            raise Refusal("the service did not start with it (`journalctl -u earbeat` says why), so it was taken back")
        brought.unlink(missing_ok=True)
        if old:
            link(self.previous, old)
        if not self.systemd:
            say(f"systemd is not running there, so no service was started. Run {self.current}/bin/earbeat yourself.")
        elif not running:
            say("The service is installed, but does not start. Is the sound card there? See `journalctl -u earbeat`.")

    def tidy(self) -> None:
        kept = [path.resolve() for path in (self.current, self.previous) if path.exists()]
        envs = [Path(self.about(release).get("python", "/")).parent.parent for release in kept]
        for path in self.home.glob("releases/*"):
            if path.resolve() not in kept:
                shutil.rmtree(path)
        if envs:  # the libraries of a first deploy that failed are kept for the next try
            for path in (path for path in self.home.glob("envs/*") if path not in envs):
                shutil.rmtree(path)

    def install(self, payload: zipfile.ZipFile) -> None:
        numbers = [int(path.name) for path in self.home.glob("releases/*") if path.name.isdecimal()]
        release = self.home / "releases" / str(max(numbers, default=0) + 1)
        release.mkdir(parents=True)
        self.build(release, payload)
        if self.whole_machine:
            self.prepare_machine()
        say(f"Verified the checksums of {len(self.request['checksums'])} files. Self-test:")
        self.self_test(release)
        brought = release / "earbeat.toml"
        same_config = not brought.exists() or (
            self.config.exists() and brought.read_bytes() == self.config.read_bytes()
        )
        if same_config and self.about(self.current) and self.contents(release) == self.contents(self.current):
            say("Nothing has changed, so the service was left alone.")
            return
        self.switch(release)

    def contents(self, release: Path) -> object:
        files = {name: value for name, value in checksums(release).items() if not name.startswith("bin/")}
        return files, self.about(release)["python"]

    def serve(self) -> None:
        say(f"Installed now: {self.describe(self.current)}")
        rollback = self.request["rollback"]
        if rollback and not self.previous.exists():
            raise Refusal("there is no earlier release to go back to")
        if self.request["models_only"] and not self.about(self.current):
            raise Refusal("--models-only needs a whole deploy first")
        if self.request["dry_run"]:
            keeps = "replace" if "earbeat.toml" in self.request["checksums"] else "keep"
            config = f"{keeps if self.config.exists() else 'create'} {self.config}"
            what = "models" if self.request["models_only"] else f"earbeat {self.request['version']}"
            sending = f"send {what} ({len(self.request['checksums'])} files) to {self.home}, test it, {config}, switch"
            step = f"go back to {self.describe(self.previous)}" if rollback else sending
            say(f"Would {step}{' and restart the service' * self.systemd}. Nothing was changed.")
            return
        try:
            payload = zipfile.ZipFile(io.BytesIO(sys.stdin.buffer.read()))
        except zipfile.BadZipFile as error:
            raise Refusal("the transfer was cut off") from error
        self.home.mkdir(parents=True, exist_ok=True)
        with (self.home / "lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                raise Refusal("another deploy is at work there; try again when it has ended") from error
            try:
                if rollback:
                    self.verify(self.previous)
                    self.switch(self.previous.resolve())
                else:
                    self.install(payload)
            finally:
                self.tidy()
        say(f"In use: {self.describe(self.current)}")


def main() -> int:
    os.umask(0o022)
    os.environ["PATH"] = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"
    target = Target(json.loads(sys.stdin.buffer.readline()))
    os.chdir("/")  # the service's user may not enter the login's home
    try:
        if sys.version_info[:2] < (3, 11) and not target.request["python"]:
            raise Refusal("earbeat needs Python 3.11 or newer, as in Raspberry Pi OS 12")
        target.serve()
    except (Refusal, OSError, zipfile.BadZipFile) as error:
        print(f"earbeat: on the target, {error}\nIn use: {target.describe(target.current)}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
