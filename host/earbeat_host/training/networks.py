"""The models that can be trained. Naming them here loads no TensorFlow."""

import importlib
import os
from collections.abc import Callable
from typing import Any

from earbeat.commands.quiet import silenced_libraries
from earbeat.errors import EarbeatError
from earbeat_host.datasets.index import Material
from earbeat_host.training.recipe import Recipe

NETWORKS = {
    "heart-unet": "heart_unet:RECIPE",
    "breath-in-ear": "breath_unet:IN_EAR",
    "breath-headset": "breath_unet:HEADSET",
    "heart-mel-unet": "mel_unet:VARIANTS",
    "breath-bilstm": "bilstm:RECIPE",
    "breath-detector": "detector:VARIANTS",
}
FITTED_DIRECTLY = {"nmf": "nmf", "breath-xgboost": "boosted"}

Fitter = Callable[[Material, int, str | None], tuple[dict[str, Any], dict[str, bytes]]]


def load_fitter(name: str) -> Fitter:
    """For one of `FITTED_DIRECTLY`: from material, a seed and a variant to a bundle's card and files."""
    return importlib.import_module(f"{__package__}.recipes.{FITTED_DIRECTLY[name]}").fit


def load_recipe(network: str, variant: str | None = None) -> Recipe:
    """For one of `NETWORKS`, in its first variant unless one is named. This loads TensorFlow."""
    if network not in NETWORKS:
        raise EarbeatError(f"unknown network {network!r}; choose from {', '.join(NETWORKS)}")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
    with silenced_libraries():  # TensorFlow prints banners as it loads, whatever its log level
        importlib.import_module("tensorflow")
    module, name = NETWORKS[network].split(":")
    recipes: Recipe | dict[str, Recipe] = getattr(importlib.import_module(f"{__package__}.recipes.{module}"), name)
    variants = recipes if isinstance(recipes, dict) else {}
    if variant is not None and variant not in variants:
        raise EarbeatError(f"{network} has no variant {variant!r}; it has {', '.join(variants) or 'none'}")
    return recipes[variant or next(iter(recipes))] if isinstance(recipes, dict) else recipes
