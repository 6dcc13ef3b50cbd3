"""The plan of a group-sequential trial."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from pseudoreg.output.boundary_plot import draw_bounds
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.table import ResultTable
from pseudoreg.sequential.boundaries import Bounds, StoppingRule
from pseudoreg.sequential.crossing import FAR, Paths, crossing_chances
from pseudoreg.sequential.decisions import look_index, read_fractions
from pseudoreg.sequential.spending import Spending, SpendingOption
from pseudoreg.support.options import check_flag, check_number, suggests_options
from pseudoreg.support.types import Array

HEADERS = {"fraction": "Information fraction", "efficacy_bound": "Efficacy bound", "futility_bound": "Futility bound"}


class Design(ResultTable):
    """Bounds for stopping a trial early, by error spending. A positive z is benefit.

    Parameters
    ----------
    fractions : sequence of float
        Of the maximum information, at each look; the last is 1. Information is 1 / SE², not a count of events.
    one_sided_alpha, power : float
    efficacy : str or tuple
        ``"obrien_fleming"``, ``"pocock"``, ``("hwang_shih_decani", γ)`` or ``("power", ρ)``.
    futility : str or tuple, optional
        How 1 − power is spent, under the effect that the trial is designed for.
    binding : bool
        Whether the efficacy bounds rely on the futility bounds being obeyed.

    Attributes
    ----------
    fractions, efficacy_bounds, futility_bounds : ndarray
        The bounds are z at every look. Without `futility`, its bounds are NaN.
    inflation : float
        The maximum information, over that of a trial with one look.
    frame : DataFrame
        Adds each look's ``nominal_p``, the ``alpha_spent``, and the chances of stopping there: ``efficacy_null``,
        ``efficacy_design`` and, with a futility bound, ``futility_null`` and ``futility_design``.
    """

    _has_a_column_for_each_row = True

    @suggests_options
    def __init__(
        self,
        fractions: Sequence[float] | Array,
        *,
        one_sided_alpha: float = 0.025,
        power: float = 0.9,
        efficacy: SpendingOption = "obrien_fleming",
        futility: SpendingOption | None = None,
        binding: bool = False,
    ) -> None:
        self.fractions = read_fractions(fractions)
        self.one_sided_alpha = check_number("one_sided_alpha (a proportion)", one_sided_alpha, 1e-9, 0.5)
        self.power = check_number("power (a proportion)", power, 0.5 - 1e-9, 0.9999)
        if check_flag("binding", binding) and futility is None:
            raise ValueError("binding=True is about a futility bound. Give one, as in futility='obrien_fleming'.")
        for_futility = None if futility is None else Spending.read("futility", futility)
        rule = StoppingRule(
            self.one_sided_alpha, self.power, Spending.read("efficacy", efficacy), for_futility, bool(binding)
        )
        self._rule = rule.powered(self.fractions)
        self.inflation = (self._rule.drift / rule.fixed_drift) ** 2
        bounds = self._rule.bounds(self.fractions)
        frame = bounds_frame(self._rule, self.fractions, bounds)
        self.efficacy_bounds, self.futility_bounds = (
            frame[name].to_numpy(copy=True) for name in ("efficacy_bound", "futility_bound")
        )
        frame = frame.dropna(axis=1).assign(
            nominal_p=special.ndtr(-bounds.efficacy), alpha_spent=rule.efficacy.spent(rule.alpha, self.fractions)
        )
        headers, expected = HEADERS | {"nominal_p": "Nominal one-sided p", "alpha_spent": "α spent"}, []
        for case, words, drift in (("null", "no effect", 0), ("design", "design effect", self._rule.drift)):
            below, above = crossing_chances(Paths.starting(drift), self.fractions, *bounds)
            expected.append(self.inflation * (below + above) @ self.fractions)
            stops = {"efficacy": above} | ({} if futility is None else {"futility": below})
            frame = frame.assign(**{f"{why}_{case}": chances for why, chances in stops.items()})
            headers |= {f"{why}_{case}": f"P({why}), {words}" for why in stops}
        notes = [
            *rule.describe(),
            f"For a power of {self.power:g}, the maximum information is {self.inflation:.3f} times that of a trial "
            f"with one look. The expected information is {expected[0]:.3f} times that with no effect, and "
            f"{expected[1]:.3f} times with the design's.",
        ]
        super().__init__(frame, title="Group-sequential design", notes=notes, headers=headers)

    def plot(self, *, ax: Panels = None) -> Figure:
        """The bounds against the information."""
        return add_caption(draw_bounds(self.frame.assign(futility_bound=self.futility_bounds), None, ax), ax, [], self)


def rule_of(design: object) -> StoppingRule:
    if not isinstance(design, Design):
        raise TypeError(
            f"design must be a sequential.Design or BayesDesign, such as Design([0.5, 1]), not {type(design).__name__}."
        )
    return design._rule


def chances_under(design: Design, multiple: float) -> tuple[Array, Array]:
    """Of stopping early for futility at each look, and for efficacy, at a multiple of the design's effect."""
    rule = design._rule
    below, above = crossing_chances(
        Paths.starting(multiple * rule.drift), design.fractions, *rule.bounds(design.fractions)
    )
    return np.r_[below[:-1], 0], above


def bounds_frame(rule: StoppingRule, fractions: Array, bounds: Bounds) -> pd.DataFrame:
    """A look that spends nothing has an infinite bound."""
    futility, efficacy = (np.where(np.abs(z) < FAR, z, np.sign(z) * np.inf) for z in bounds)
    columns = {
        "fraction": fractions,
        "efficacy_bound": efficacy,
        "futility_bound": np.nan if rule.futility is None else futility,
    }
    return pd.DataFrame(columns, look_index(len(fractions)))
