"""From the saved state of an older format to today's."""

from typing import Any

import numpy as np


def migrate(kind: str, state: dict[str, Any], version: int) -> dict[str, Any]:
    if version < 2:
        _to_format_2(kind, state)
    return state


def _to_format_2(kind: str, state: dict[str, Any]) -> None:
    if kind in ("gee", "curve_gee"):
        state["satterthwaite"] = None
    if kind in ("bayes", "curve_bayes"):
        state["priors"] = []
        state["posterior"]["switch"] = ""
        # Format 1 had priors on single coefficients only, kept by position.
        sketch = state["posterior"]["prior_sketch"]
        sketch["given_weights"] = np.eye(len(sketch["means"]))[list(sketch["curves"])]
        sketch["curves"] = list(sketch["curves"].values())
