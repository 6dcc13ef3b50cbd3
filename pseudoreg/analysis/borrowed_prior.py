"""A prior from an earlier trial."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from pseudoreg.bayes.robust_mixture import BorrowedPrior, Estimand
from pseudoreg.comparators.result import ComparatorResult
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import Caution, cautions_of, keep_cautions, listing, warn
from pseudoreg.output.cells import label_text
from pseudoreg.output.table import Table, table_cautions
from pseudoreg.pseudo.quantities import RMST
from pseudoreg.support.options import check_number, suggests_options

Earlier: TypeAlias = tuple[float, float] | list[float] | Table | ComparatorResult


@suggests_options
def borrowed_prior(
    earlier: Earlier, *, weight: float = 1, vague_sd: float | None = None, between_sd: float = 0
) -> BorrowedPrior:
    """A prior for `effect_prior`: weight × N(estimate, se² + between_sd²) + (1 − weight) × N(0, vague_sd²).

    With a weight below 1 it is robust: if the new trial disagrees with the earlier one, the vague part takes over.
    A fit reports the borrowed part's posterior weight.

    Parameters
    ----------
    earlier : (float, float) or Table
        An estimate with its standard error, in the unit of the new model's effect: time, a proportion, or a log
        ratio. Or a table with one row, from an earlier fit's `treatment_effect` or `contrast`.
    weight : float
        From 0 to 1: the prior probability that the earlier trial applies.
    vague_sd : float, optional
        Needed unless the weight is 1. A usual choice is worth one patient: se × √n of the earlier trial.
    between_sd : float
        How much the true effect may differ between trials.

    Returns
    -------
    SciPy distribution
    """
    with keep_cautions() as cautions:
        estimate, se, estimand = _read_earlier(earlier)
    if not 0 <= check_number("weight", weight) <= 1:
        hint = f" For {weight:g}%, pass weight={weight / 100:g}." if 1 < weight <= 100 else ""
        raise ValueError(f"weight must be from 0 to 1, not {weight:g}.{hint}")
    if check_number("between_sd", between_sd) < 0:
        raise ValueError(f"between_sd must be zero or more, not {between_sd:g}.")
    if vague_sd is not None:
        vague_sd = check_number("vague_sd", vague_sd, above=0)
    elif weight < 1:
        raise ValueError(
            f"weight={weight:g} leaves part of the prior vague, so it needs that part's SD. For an earlier trial of "
            f"400 patients, vague_sd={20 * se:.3g} is worth one patient."
        )
    if vague_sd is not None and vague_sd < se / 5:
        raise ValueError(
            f"vague_sd={vague_sd:g} is far below the earlier standard error, {se:.4g}, so it is not vague. Give both "
            "in the same unit."
        )
    return BorrowedPrior(
        estimate, math.hypot(se, between_sd), float(weight), vague_sd, estimand, cautions if weight else ()
    )


def _read_earlier(earlier: Earlier) -> tuple[float, float, Estimand | None]:
    if isinstance(earlier, ComparatorResult):
        _warn_of_earlier(cautions_of(earlier.arms))
        arms = [label_text(level) for level in earlier.arms.index[::-1]]
        return earlier.estimate, earlier.se, Estimand(RMST().name, earlier.tau, "difference", " vs ".join(arms), arms)
    if isinstance(earlier, Table):
        return _read_table(earlier)
    if not isinstance(earlier, tuple | list | np.ndarray) or len(earlier) != 2:
        raise TypeError(
            "earlier must be (estimate, se), or a table such as fit.treatment_effect('arm'), not "
            f"{earlier if isinstance(earlier, tuple | list) else type(earlier).__name__}. From 95% limits, se is their "
            "distance over 3.92."
        )
    estimate, se = earlier
    return check_number("The earlier estimate", estimate), check_number("The earlier standard error", se, above=0), None


def _read_table(table: Table) -> tuple[float, float, Estimand | None]:
    frame = table.frame
    if len(frame) != 1 or not {"estimate", "se"} <= set(frame.columns):
        raise ValueError(
            f"earlier must be a table of one effect, but it has the rows {listing(frame.index)}. Pass the estimate "
            "and se of one row, as in earlier=tuple(table.frame.iloc[0][['estimate', 'se']])."
        )
    estimate, se, _ = _read_earlier((frame["estimate"].iloc[0], frame["se"].iloc[0]))
    _warn_of_earlier(table_cautions(table))
    if frame.attrs.get("no_effect") == 1:  # a prior is for the log of a ratio
        estimate, se = math.log(estimate), se / estimate
    return estimate, se, Estimand(*frame.attrs["estimand"]) if "estimand" in frame.attrs else None


def _warn_of_earlier(cautions: Sequence[Caution]) -> None:
    for caution in cautions:
        warn(InferenceWarning, "In the earlier fit: {caution}", caution=caution.note)
