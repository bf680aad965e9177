"""The half of `deploy --pull` that runs on the target. It reads only, and needs only Python's own library.

For each file whose size the host does not know, it writes a line of JSON and then the file's bytes.
"""

import json
import sys
import tomllib
from pathlib import Path


def _recordings(root: Path) -> Path:
    config = root / "etc/earbeat/earbeat.toml"
    sections = tomllib.loads(config.read_text("utf-8-sig").replace("\r\n", "\n")) if config.exists() else {}
    section = {name.lower(): keys for name, keys in sections.items()}.get("recording", {})
    out = {key.lower(): value for key, value in section.items()}.get("out")
    return config.parent / out if out else root / "var/lib/earbeat/recordings"


def _send(request: dict[str, dict[str, dict[str, int]]], out: Path) -> None:
    for about in sorted(out.glob("*/recording.json")):
        folder = about.parent
        try:
            identity = str(json.loads(about.read_bytes())["id"])
        except (ValueError, KeyError, TypeError):
            identity = folder.name
        paths = (*folder.glob("*.csv"), *folder.glob("*.txt"), *folder.glob("audio/*.wav"), about)
        for path in (path for path in paths if path.is_file() and not path.is_symlink()):
            name, left = str(path.relative_to(folder)), path.stat().st_size
            if request["known"].get(identity, {}).get(name) == left:
                continue
            header = {"id": identity, "folder": folder.name, "file": name, "size": left}
            with path.open("rb") as file:
                sys.stdout.buffer.write(json.dumps(header).encode() + b"\n")
                while left:
                    if not (block := file.read(min(left, 1 << 20))):
                        raise OSError(f"{path} shrank")
                    left -= sys.stdout.buffer.write(block)


def main() -> int:
    request = json.loads(sys.stdin.buffer.readline())
    try:
        if not (out := _recordings(Path(request["root"]).expanduser())).is_dir():
            raise OSError(f"there are no recordings in {out}")
        _send(request, out)
    except (OSError, ValueError) as error:
        print(f"earbeat: on the target, {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
