"""A posterior as ArviZ's ``InferenceData`` (0.x) or ``DataTree`` (1.x)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pseudoreg.bayes.posterior import Posterior
from pseudoreg.notes import Caution
from pseudoreg.support.types import Array, State

if TYPE_CHECKING:
    from arviz import InferenceData
    from xarray import DataTree


def to_arviz(posterior: Posterior, names: Sequence[str], cautions: Sequence[Caution]) -> "InferenceData | DataTree":
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ. Install it with: pip install arviz") from None
    is_tree = not arviz.__version__.startswith("0.")
    names = [f"{name}_" if name in ("chain", "draw") else name for name in names]
    if is_tree:  # a DataTree reads "/" as a path, so it becomes the division slash
        names = [name.replace("/", "∕") for name in names]

    def by_name(chains: Array) -> dict[str, Array]:
        return dict(zip(names, np.moveaxis(chains, 2, 0).copy(), strict=True))

    walkers, steps, _ = posterior.chains.shape
    prior = posterior.prior_sketch.draw(walkers * steps, np.random.default_rng([*posterior.entropy, 2]))
    groups: State = {"posterior": by_name(posterior.chains), "prior": by_name(prior[None])}
    if posterior.log_probs is not None and posterior.acceptance is not None:
        rates = np.repeat(posterior.acceptance[:, None], steps, axis=1)
        groups["sample_stats"] = {"lp": posterior.log_probs.copy(), "acceptance_rate": rates}
    exported = arviz.from_dict(groups) if is_tree else arviz.from_dict(**groups)
    exported["posterior"].attrs["inference_library"] = "emcee"
    if cautions:
        exported["posterior"].attrs["warnings"] = " ".join(caution.message for caution in cautions)
    return exported
