"""How the package's columns are headed, and how their numbers are rounded."""

import math
from collections.abc import Hashable, Sequence
from decimal import ROUND_HALF_UP, Context, Decimal
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np
import pandas as pd

from pseudoreg.output.display import Display

DASH = "–"  # for what cannot be estimated
HEADERS: dict[Hashable, str] = {
    "estimate": "Estimate",
    "se": "SE",
    "lower": "Lower",
    "upper": "Upper",
    "band_lower": "Band lower",
    "band_upper": "Band upper",
    "pvalue": "p-value",
    "p_margin": "One-sided p",
    "p_one_sided": "One-sided p",
    "p_interaction": "p for interaction",
    "verdict": "Verdict",
    "prob_mcse": "MCSE of P",
    "rhat": "R-hat",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "mcse": "MCSE",
    "tau": "τ",
}
_PVALUES = ("pvalue", "p_margin", "p_unadjusted", "p_interaction", "p_conflict", "p_conflict_control")
_PROBABILITIES: tuple[str, ...] = (*_PVALUES, "prob", "prob_throughout", "prob_interaction")
_PROBABILITIES += ("conditional_power", "conditional_power_design", "predictive_probability")
_LIMITS = [f"{kind}{side}" for kind in ("", "band_", "repeated_", "shrunk_") for side in ("lower", "upper")]
_ROUNDING_ERROR = 1e-12
_MOST_DECIMALS = 8
_HALF_UP = Context(prec=28, rounding=ROUND_HALF_UP)
_DECIMALS: dict[Hashable, int] = {
    "statistic": 2,
    "z": 3,
    "fraction": 3,
    "efficacy_bound": 3,
    "futility_bound": 3,
    "nominal_p": 4,
    "alpha_spent": 4,
    "expected_fraction": 3,
    "expected_n": 0,
    "expected_duration": 2,
    "df": 1,
    "rhat": 3,
    "ess_bulk": 0,
    "ess_tail": 0,
    "prob_mcse": 4,
    "saving": 1,
    "share": 1,
    "worth": 1,
    "borrowed_weight": 3,
    "smd": 2,
    "smd_weighted": 2,
    "coverage": 1,
    "coverage_mcse": 1,
}


def decimals_for(value: float, figures: int) -> int:
    """That show a positive value to this many significant figures, or more if it is large."""
    return max(0, figures - 1 - math.floor(math.log10(value)))


def default_digits(frame: pd.DataFrame) -> int:
    """Decimals that show the smallest standard error to two figures, and the largest to three."""
    errors = frame.loc[:, frame.columns.get_level_values(-1) == "se"].select_dtypes("number").to_numpy(float).ravel()
    errors = errors[np.isfinite(errors) & (errors > 0)]
    if not len(errors):
        return 3
    return max(decimals_for(errors.min(), 2), decimals_for(errors.max(), 3))


def digits_of(frame: pd.DataFrame) -> int:
    """Those that were set for it, or else those that its standard errors call for. A ratio has two at least."""
    display = Display(frame)
    if display.digits is not None:
        return display.digits
    return max(default_digits(frame), 2 if display.no_effect == 1 else 0)


def users_digits(column: pd.Series) -> int:
    """As few decimals as show every value exactly; or, if that takes many, its smallest to three figures."""
    values = np.abs([float(value) for value in column if is_number(value)])
    values = values[np.isfinite(values) & (values > 0)]
    most = min(max(decimals_for(values.min(), 3), 3), _MOST_DECIMALS) if len(values) else 0
    exact = (digits for digits in range(most) if np.allclose(values.round(digits), values, rtol=1e-12, atol=0))
    return next(exact, most)


def fixed(value: float, decimals: int) -> str:
    """Halves go away from zero, as in SAS. They are judged at 14 figures, since 100 × 0.6375 is just under 63.75."""
    if not abs(value) * 10.0**decimals < 1e13:
        return f"{value:.{decimals}f}"
    return f"{Decimal(f'{value:.14g}').quantize(Decimal(1).scaleb(-decimals, _HALF_UP), context=_HALF_UP):f}"


def count_text(count: float) -> str:
    """It may be a mean over imputations."""
    return f"{int(fixed(count, 0)):,}"


def users_cell_text(value: object, digits: int | None) -> str:
    if digits is None or not is_number(value) or isinstance(value, Integral) or math.isnan(value):
        return cell_text(value, "", None)
    return (
        f"{value:.2e}" if digits == _MOST_DECIMALS and 0 < abs(value) < 10.0 ** (1 - digits) else fixed(value, digits)
    )


def digits_of_means(frame: pd.DataFrame) -> dict[Hashable, int]:
    """Beside a ratio, the arms' means get about the decimals that their difference would."""
    if Display(frame).no_effect != 1 or not {"se", "mean_reference"} <= set(frame.columns):
        return {}
    digits = default_digits(pd.DataFrame({"se": frame["se"] * frame["mean_reference"]}))
    return {"mean": digits, "mean_reference": digits}


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def label_text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def row_label(level: Hashable) -> Hashable:
    """An index would merge True with another factor's 1, so it goes as text."""
    return str(level) if isinstance(level, bool) else level


def cell_text(value: object, column: Hashable, digits: int | None) -> str:
    """`digits=None` leaves numbers unrounded."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if not is_number(value) or isinstance(value, Integral):
        return str(value)
    if digits is None:
        return repr(float(value))
    if column in _PROBABILITIES:
        return probability_text(value, certain=column in _PVALUES)
    if column == "p_one_sided":  # it is held against a level such as 0.025
        return fixed(value, 4) if value >= 0.0001 else "<0.0001"
    if column == "information":
        return f"{value:.4g}"
    if column in ("tau", "mcse"):
        return label_text(value) if column == "tau" else f"{value:.2g}"
    decimals = _DECIMALS.get(column, digits)
    text = fixed(value, decimals)
    keeps_sign = column in _LIMITS and value < -_ROUNDING_ERROR  # on which side of zero a limit lies matters
    return text.removeprefix("-") if float(text) == 0 and not keeps_sign else text


def probability_text(value: float, certain: bool = False) -> str:
    """Three decimals, never rounded to 0; nor to 1, unless the value can be `certain`."""
    if value < 0.001:
        return "<0.001"
    return ">0.999" if value > 0.999 and not certain else fixed(value, 3)


def chance_text(value: float) -> str:
    """A posterior probability that is held against a threshold such as 0.9975."""
    if math.isnan(value):
        return ""
    return "<0.0001" if value < 0.0001 else ">0.9999" if value > 0.9999 else fixed(value, 4)


def p_equals(pvalue: float) -> str:
    text = probability_text(pvalue, certain=True)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def number_text(value: float, digits: int) -> str:
    """With a true minus sign, for a sentence or a journal's table."""
    return (
        DASH if np.isnan(value) else cell_text(float(value), "estimate", digits).replace("-", "−").replace("inf", "∞")
    )


def limit_text(value: float, digits: int, edges: Sequence[float] = (0,)) -> str:
    """With more decimals if it would round to one of `edges`, such as no effect, and so hide its side of that."""
    for more in range(digits, digits + 6):
        if not any(abs(value - edge) > _ROUNDING_ERROR > abs(float(fixed(value, more)) - edge) for edge in edges):
            break
    return number_text(value, more)


def interval_text(estimate: float, lower: float, upper: float, digits: int, edges: Sequence[float] = (0,)) -> str:
    if np.isnan(lower) and np.isnan(upper):
        return number_text(estimate, digits)
    return f"{number_text(estimate, digits)} ({limit_text(lower, digits, edges)} to {limit_text(upper, digits, edges)})"


def edges_of(frame: pd.DataFrame) -> list[float]:
    """No effect, and any margin."""
    return [edge for edge in (Display(frame).no_effect, Display(frame).margin) if edge is not None]


def mark_gaps_and_repeats(cells: list[list[str]], frame: pd.DataFrame) -> None:
    display = Display(frame)
    for column, name in enumerate(frame.columns):
        shown = set()
        for outer, row in zip(frame.index.get_level_values(0), cells, strict=True):
            if name in display.dashed:
                row[column] = row[column] or DASH
            if name in display.once and row[column]:
                row[column] = "" if outer in shown else row[column]
                shown.add(outer)


def digits_by_row(frame: pd.DataFrame, has_units_of_their_own: bool) -> list[int]:
    """For a reader: one fewer than a table has. A coefficient with a small unit then lengthens no other."""
    least = 2 if Display(frame).no_effect == 1 else 0
    errors = frame.loc[:, frame.columns.get_level_values(-1) == "se"].astype(float)
    errors = errors.where(np.isfinite(errors) & (errors > 0))
    if not has_units_of_their_own or Display(frame).digits is not None or errors.isna().all(axis=None):
        return [max(digits_of(frame) - 1, least)] * len(frame)
    largest = errors.max(axis=None)
    usual = max(decimals_for(largest, 3) - 1, least)
    return [max(decimals_for(smallest, 2) - 1, usual) for smallest in errors.min(axis=1).fillna(largest)]
