"""A trial's model with one more factor and its interaction with the treatment, on some of the patients."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pseudoreg.data.outcome import Grouping
from pseudoreg.data.subsets import among
from pseudoreg.data.trial import Trial
from pseudoreg.formula.design import Design, Term, check_size
from pseudoreg.formula.expressions import Expression
from pseudoreg.formula.factors import Factor
from pseudoreg.formula.rank import independent_columns
from pseudoreg.frames.columns import encode_levels
from pseudoreg.frames.tables import quote
from pseudoreg.support.limits import check_budget
from pseudoreg.support.types import Array, Column


@dataclass(frozen=True)
class _PrunedDesign(Design):
    """Some columns of another design."""

    whole: Design
    kept: Array

    @classmethod
    def of(cls, whole: Design, kept: Array) -> "_PrunedDesign":
        spans = [np.searchsorted(kept, [term.start, term.stop]).tolist() for term in whole.terms]
        terms = [replace(term, start=a, stop=b) for term, (a, b) in zip(whole.terms, spans, strict=True)]
        return cls([whole.names[column] for column in kept], whole.factors, terms, whole, kept)

    def matrix(self, values: Mapping[str, Array], rows: int) -> Array:
        return self.whole.matrix(values, rows)[:, self.kept]


def with_interaction(trial: Trial, arms: Grouping, name: str, values: Column, rows: Array) -> Trial:
    """`values` are those of the patients in `rows`, and become the column `name`.

    An indicator of each arm at each level is added, and then whatever repeats an earlier column is dropped. So it
    does not matter whether or how the formula has the factor already.
    """
    trial.test_row_wise()
    codes, levels = encode_levels(values)
    cell_count = len(levels) * len(arms.levels)
    check_budget(f"The arms by {name!r} make {{}} cells, too many", cell_count, 2 * len(rows), "Merge levels.")
    arm_code, code = f"{arms.name} (arms)", f"{name} (levels)"
    factors = trial.design.factors | {
        arm_code: Factor(Expression(quote(arms.name), [arms.name], {}), arms.levels),
        code: Factor(Expression(quote(name), [name], {}), levels),
    }
    names = [f"{arms.name}[{arm}]:{name}[{level}]" for level in levels for arm in arms.levels]
    start, codings = len(trial.design.names), {arm_code: np.eye(len(arms.levels)), code: np.eye(len(levels))}
    cells = Term(f"C({quote(arms.name)}):C({quote(name)})", list(codings), start, start + len(names), [dict(codings)])
    whole = Design([*trial.design.names, *names], factors, [*trial.design.terms, cells])
    coded = {key: part[rows] for key, part in trial.values.items()} | {arm_code: arms.codes[rows], code: codes}
    design = _PrunedDesign.of(whole, independent_columns(whole.matrix(coded, len(rows))))
    check_size({cells.name: len(design.names)}, len(rows), {})

    trial = trial if len(rows) == len(trial) else among(trial, rows)
    return replace(trial, columns=trial.columns | {name: values}, source=None).with_design(design, coded)
