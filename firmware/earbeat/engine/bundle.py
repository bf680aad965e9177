"""A model bundle: a folder with `model.json` and the files that it vouches for."""

import hashlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.errors import ModelError

FORMAT_VERSION = 1
_PACKAGE = Path(__file__).parents[1]


def shipped(name: str) -> Path:
    """Models lie inside an installed package, and at the top of a checkout."""
    inside = _PACKAGE / "models"
    return (inside if inside.is_dir() else _PACKAGE.parents[1] / "models") / name


class Bundle:
    """An opened model folder. `card` is its `model.json`, and each file is checked against it as it is read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.card: dict[str, Any] = json.loads((path / "model.json").read_bytes())
            if (version := self.card["format_version"]) != FORMAT_VERSION:
                raise ModelError(f"{path}: format version {version} needs a newer earbeat")
            self.name = str(self.card["name"])
            self.features = dict(self.card["features"])
            self.checksums: dict[str, str] = dict(self.card["checksums"])
            self._thresholds = {key: float(value) for key, value in dict(self.card["thresholds"]).items()}
            if not all(map(math.isfinite, self._thresholds.values())):
                raise ValueError("a threshold is not a number")
        except OSError as error:
            raise ModelError(f"{path} is not a model bundle: model.json: {error.strerror}") from error
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise ModelError(f"{path}: model.json is damaged ({type(error).__name__}: {error})") from error

    def require(self, name: str, *usable: Mapping[str, Any]) -> "Bundle":
        """Refuses a bundle that was made for another job or for other features."""
        if self.name != name:
            raise ModelError(f"{self.path} holds a {self.name} model, not {name}")
        features = self.features if self.features in usable else usable[0]
        for key in sorted({*features, *self.features}, key=str):
            if self.features.get(key) != features.get(key):
                raise ModelError(
                    f"{self.path} was trained with {key} = {self.features.get(key)}, "
                    f"and this earbeat computes {features.get(key)}"
                )
        return self

    def threshold(self, key: str) -> float:
        if key not in self._thresholds:
            raise ModelError(f"{self.path}: model.json has no threshold {key!r}")
        return self._thresholds[key]

    def read(self, file: str) -> bytes:
        try:
            content = (self.path / file).read_bytes()
        except OSError as error:
            raise ModelError(f"{self.path / file}: {error.strerror}") from error
        if hashlib.sha256(content).hexdigest() != self.checksums.get(file):
            raise ModelError(f"{self.path / file} is damaged: its checksum is not the one in model.json")
        return content

    def arrays(self, file: str) -> dict[str, Array]:
        """From an `.npz` file. Pickles are refused, so no code from a bundle ever runs."""
        try:
            with np.load(io.BytesIO(self.read(file)), allow_pickle=False) as stored:
                arrays = dict(stored)
            if not all(array.dtype.kind in "iuf" and np.isfinite(array).all() for array in arrays.values()):
                raise ValueError("not all are real numbers")
            return arrays
        except (
            ValueError,
            TypeError,
            AttributeError,
            OSError,
            EOFError,
            MemoryError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ModelError(f"{self.path / file} holds no plain arrays: {error}") from error


def pack_arrays(arrays: Mapping[str, Any]) -> bytes:
    """The content of an `.npz` file that `Bundle.arrays` can read."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def write_bundle(path: Path, card: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
    """Writes the files by name, and then the card with their checksums and the format's version."""
    path.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (path / name).write_bytes(content)
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    whole = {"format_version": FORMAT_VERSION, **card, "checksums": checksums}
    (path / "model.json").write_text(json.dumps(whole, indent=1) + "\n", encoding="utf-8")
