"""A training run on disk: what was asked for, and the latest checkpoint."""

import json
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.errors import EarbeatError


@dataclass(frozen=True)
class Plan:
    """The settings of a run, as `run.json` holds them. `start_from` is the path of a bundle or of another run."""

    network: str
    datasets: list[str]
    seed: int
    steps: int
    variant: str | None = None
    start_from: str | None = None


@dataclass(frozen=True)
class Checkpoint:
    """The model's weights and the optimizer's variables after `step` batches, both in Keras's order."""

    step: int
    weights: list[Array]
    optimizer: list[Array]


class RunFolder:
    """Reads and writes one run. A checkpoint replaces the last only once it is whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._plan = path / "run.json"
        self._checkpoint = path / "checkpoint.npz"

    def begin(self, plan: Plan) -> None:
        """Starts a run, or accepts the same one again so that it can resume."""
        if self._checkpoint.exists() and self.plan() != plan:
            raise EarbeatError(
                f"{self.path} holds a run with other settings (see run.json). "
                "Repeat them to resume it, or choose another --out."
            )
        self.path.mkdir(parents=True, exist_ok=True)
        self._plan.write_text(json.dumps(asdict(plan), indent=2) + "\n", encoding="utf-8")

    def plan(self) -> Plan:
        try:
            return Plan(**json.loads(self._plan.read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            raise EarbeatError(f"{self.path} is not a folder that `earbeat train` wrote: {error}") from error

    def save(self, checkpoint: Checkpoint) -> None:
        partial = self.path / "checkpoint.partial.npz"
        header = np.array([checkpoint.step, len(checkpoint.weights)])
        np.savez(partial, header, *checkpoint.weights, *checkpoint.optimizer)
        partial.replace(self._checkpoint)

    def load(self) -> Checkpoint | None:
        if not self._checkpoint.exists():
            return None
        try:
            with np.load(self._checkpoint) as stored:
                (step, count), *arrays = (stored[f"arr_{i}"] for i in range(len(stored.files)))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise EarbeatError(f"{self._checkpoint} is damaged: {error}") from error
        return Checkpoint(int(step), arrays[:count], arrays[count:])
