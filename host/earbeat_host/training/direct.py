"""Models that are fitted in one go and need no quantizing."""

from pathlib import Path

from earbeat.engine.bundle import write_bundle
from earbeat.errors import EarbeatError
from earbeat_host.datasets.index import read_material
from earbeat_host.training.networks import load_fitter
from earbeat_host.training.provenance import provenance


def fit_directly(name: str, datasets: list[Path], out: Path, seed: int, variant: str | None) -> None:
    """Fits the model to the datasets' `train` split, and writes its bundle to `out`."""
    if (out / "model.json").exists():
        raise EarbeatError(f"{out} already holds a bundle; choose another --out")
    material = read_material(datasets, "train")
    card, files = load_fitter(name)(material, seed, variant)
    training = {"variant": variant, "seed": seed, **provenance(material)}
    write_bundle(out, {"name": name, **card, "training": training}, files)
