"""The arms of a trial, and the design as it would be with everyone in one of them."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pseudoreg.data.outcome import Grouping
from pseudoreg.data.source import Source
from pseudoreg.data.trial import Trial
from pseudoreg.formula.design import Design, learn_design
from pseudoreg.formula.expressions import Expression
from pseudoreg.frames.columns import Rows, encode_levels
from pseudoreg.frames.tables import quote
from pseudoreg.notes import Comparison, Note, listing, show, suggest
from pseudoreg.support.types import Array, Column, Level

MOST_NUMERIC_ARMS = 12
EVERYONE = "All patients"
_NAMED_AS_ARMS = re.compile(
    r"a|rx|(act)?arm(cd|n)?|group|treat(ment|ed)?|trt(\d\d)?[pa]?n?|drug|therapy", re.IGNORECASE
)


def find_arms(trial: Trial, treatment: str | None) -> Grouping:
    """The values of the treatment column, by default the model's own, with the reference first."""
    if trial.formula is None:
        raise ValueError(
            "A model built from arrays does not know which columns depend on the treatment. Build it from a "
            "formula, or use contrast()."
        )
    treatment = trial.treatment if treatment is None else treatment
    if treatment is None:
        raise TypeError(
            "Name the arms' column with treatment=, here or once for all when you build the model. The formula has "
            f"{listing(trial.columns) or 'no column on its right'}."
        )
    if not isinstance(treatment, str):
        raise TypeError(f"treatment must be the name of a column, not {type(treatment).__name__}.")
    if treatment not in trial.columns:
        hint = suggest(treatment, trial.columns) if trial.columns else ""
        if treatment in trial.design.names:
            hint = f"It is a coefficient, not a column. {hint}"
        raise ValueError(
            f"The treatment {treatment!r} is not a column on the right side of the formula {trial.formula!r}. "
            f"Add it there, or name another. {hint}".strip()
        )
    codes, levels = encode_levels(trial.columns[treatment])
    if len(levels) == 1:
        raise ValueError(
            f"The treatment {treatment!r} has only one level, {show(levels[0])}. Use data with two or more arms."
        )
    order = _design_order(trial, treatment, Grouping(treatment, codes, levels).examples())
    arms = Grouping(treatment, np.argsort(order)[codes], [levels[position] for position in order])
    return with_reference(arms, trial.references.get(treatment))


def arms_or_everyone(trial: Trial, treatment: str | None) -> Grouping:
    """One group, if no treatment is named and no column of the formula is called like one."""
    if treatment or trial.treatment or trial.formula is None or names_an_arm(trial):
        return find_arms(trial, treatment)
    return everyone(trial)


def names_an_arm(trial: Trial) -> bool:
    return any(map(_NAMED_AS_ARMS.fullmatch, trial.columns))


def everyone(trial: Trial) -> Grouping:
    return Grouping("", np.zeros(len(trial), int), [EVERYONE])


def has_arms(arms: Grouping) -> bool:
    return len(arms.levels) > 1


def with_reference(arms: Grouping, reference: Level | None) -> Grouping:
    """The same arms with this one first."""
    if reference is None:
        return arms
    if reference not in arms.levels:
        raise ValueError(
            f"reference={show(reference)} is not a level of {arms.name!r}. {suggest(reference, arms.levels)}"
        )
    first = arms.levels.index(reference)
    order = [first, *(arm for arm in range(len(arms.levels)) if arm != first)]
    return Grouping(arms.name, np.argsort(order)[arms.codes], [arms.levels[arm] for arm in order])


def find_two_arms(trial: Trial, treatment: str | None, method: str) -> Grouping:
    arms = find_arms(trial, treatment)
    if len(arms.levels) != 2:
        source = trial.source or Source(pd.DataFrame(trial.columns), np.arange(len(trial)), is_pandas=True)
        raise ValueError(
            f"{method} needs two arms, but {arms.name!r} has {len(arms.levels)} levels: {listing(arms.levels)}. "
            f"Choose two, as in {source.subset_advice(arms.name, arms.levels[:2])}."
        )
    return arms


def comparison(arms: Grouping, arm: int, reference: int = 0) -> Comparison:
    return Comparison(arms.name, arms.levels[arm], arms.levels[reference])


def comparison_label(arms: Grouping, arm: int, reference: int = 0) -> str:
    return str(comparison(arms, arm, reference))


def treatment_modifiers(trial: Trial, treatment: str) -> list[str]:
    """The other columns that share a term with the treatment."""
    design = trial.design
    factors = [design.factors[code] for term in design.terms_using(treatment) for code in term.factors]
    return list(dict.fromkeys(name for f in factors for name in f.expression.columns if name != treatment))


def is_fitted_as_slope(trial: Trial, arms: Grouping) -> bool:
    """Whether three or more arms enter as numbers, with too few coefficients for each to have its own mean."""
    factors = {code: trial.design.factors[code] for code in trial.design.factors_using(arms.name)}
    if len(arms.levels) < 3 or all(factor.levels is not None for factor in factors.values()):
        return False
    examples = arms.examples()
    columns = [np.ones((len(examples), 1))]
    for code, factor in factors.items():
        if factor.expression.columns == [arms.name]:
            values = trial.values[code][examples]
            columns.append(values if factor.levels is None else np.eye(len(factor.levels))[values])
    coding = np.hstack(columns)
    return bool(np.linalg.matrix_rank(coding / np.maximum(np.abs(coding).max(axis=0), 1e-300)) < len(examples))


def exog_in_arm(trial: Trial, arms: Grouping, arm: int) -> Array:
    """The design matrix with every patient's treatment set to one level."""
    example = np.full(len(trial), np.argmax(arms.codes == arm))
    return exog_with(trial, {arms.name: trial.columns[arms.name][example]})


def exog_with(trial: Trial, changes: Mapping[str, Column]) -> Array:
    """The design matrix with other values in some columns."""
    trial.test_row_wise()
    codes = list(dict.fromkeys(code for name in changes for code in trial.design.factors_using(name)))
    changed = trial.design.evaluate(codes, Rows(trial.columns | dict(changes), trial.index))
    return trial.design.matrix(trial.values | changed, len(trial))


def exog_without(trial: Trial, treatment: str) -> Array:
    """An orthonormal basis of the centred columns that do not involve the treatment."""
    kept = np.ones(trial.exog.shape[1], bool)
    for term in trial.design.terms_using(treatment):
        kept[term.start : term.stop] = False
    columns = trial.exog[:, kept]
    columns = columns[:, (columns != columns[0]).any(axis=0)]
    if not columns.size:
        return columns
    centred = columns - columns.mean(axis=0)
    left, singular, _ = np.linalg.svd(centred / np.linalg.norm(centred, axis=0), full_matrices=False)
    return left[:, singular > 1e-9] * np.sqrt(len(trial))


def unadjusted(trial: Trial, arms: Grouping) -> Trial:
    """The same patients with the treatment as the only term, under its own coefficient names if possible."""
    name, whole = arms.name, trial.design
    own = [t for t in whole.terms_using(name) if len(t.factors) == 1 and t.stop - t.start == len(arms.levels) - 1]
    columns: dict[str, Column] = {name: trial.columns[name]}
    if own and not whole.terms[0].factors and whole.factors[own[0].name].expression.columns == [name]:
        term, code = own[0], own[0].name
        names = [whole.names[0], *whole.names[term.start : term.stop]]
        design = Design(names, {code: whole.factors[code]}, [whole.terms[0], replace(term, start=1, stop=len(names))])
        values = {code: trial.values[code]}
    else:
        code, columns = quote(name), {name: pd.Categorical.from_codes(arms.codes, arms.levels)}
        design, values = learn_design([(), (code,)], {code: Expression(code, [name], {})}, Rows(columns, trial.index))
    formula = f"{(trial.formula or '').rpartition('~')[0]}~ {code}"
    return replace(trial, formula=formula, columns=columns).with_design(design, values)


def _design_order(trial: Trial, treatment: str, examples: Array) -> Array:
    """Levels in the order of the first factor made from the treatment alone. `examples` has a row of each."""
    factors = trial.design.factors
    own = [code for code, factor in factors.items() if factor.expression.columns == [treatment]]
    coded = next((code for code in own if factors[code].levels is not None), None)
    if len(examples) > max(MOST_NUMERIC_ARMS, len(factors[coded].levels or []) if coded else 0):
        raise ValueError(
            f"The treatment {treatment!r} takes {len(examples):,} different values, so it does not define arms. "
            "Name a column of arm labels, or read the slope with contrast()."
        )
    if coded:
        codes = trial.values[coded][examples]
        return np.argsort(np.where(codes == factors[coded].reference, -1, codes), kind="stable")
    if own:
        return np.argsort(trial.values[own[0]][examples].any(axis=1), kind="stable")
    return np.arange(len(examples))


def with_arms(title: str, arms: Grouping) -> Note:
    return Note("{title} ({name:bare}: {arms})", title=title, name=arms.names, arms=comparison(arms, 1))


def coded_against_reference(trial: Trial, arms: Grouping) -> tuple[Design, Array]:
    """The design with the arms' first as its reference level, and the matrix that gives its coefficients."""
    design, same = trial.design, np.eye(len(trial.design.names))
    if find_arms(replace(trial, references={}), arms.name).levels[0] == arms.levels[0]:
        return design, same
    try:
        recoded, values = trial.relearn_design((arms.name, arms.levels[0]))
    except ValueError:  # the formula has a contrast of its own
        return design, same
    exog = recoded.matrix(values, len(trial))
    scales = np.linalg.norm(exog, axis=0)
    weights = np.linalg.lstsq(exog / scales, trial.exog)[0] / scales[:, None]
    misfit = np.linalg.norm(exog @ weights - trial.exog, axis=0)
    is_same_model = (misfit < 1e-8 * np.linalg.norm(trial.exog, axis=0)).all()
    return (recoded, weights) if is_same_model else (design, same)
