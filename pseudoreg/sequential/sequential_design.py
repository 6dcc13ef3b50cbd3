"""The plan of a group-sequential trial."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from pseudoreg.notes import Note, in_a_list, listing, show
from pseudoreg.output.boundary_plot import draw_bounds
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.display import Display
from pseudoreg.output.table import ResultTable
from pseudoreg.sequential.boundaries import Bounds, StoppingRule
from pseudoreg.sequential.crossing import FAR
from pseudoreg.sequential.decisions import look_index, read_fractions
from pseudoreg.sequential.schedule import Schedule
from pseudoreg.sequential.spending import (
    EfficacyOption,
    FixedZ,
    FutilityZOption,
    Spending,
    SpendingOption,
    read_efficacy,
    read_futility,
)
from pseudoreg.support.options import check_flag, check_number, suggests_options
from pseudoreg.support.types import Array

HEADERS = {"fraction": "Information fraction", "efficacy_bound": "Efficacy bound", "futility_bound": "Futility bound"}
_OF_LEVELS = {"nominal_p": "Nominal one-sided p", "alpha_spent": "α spent"}
OF_OWN_TAUS = {"tau": "τ", "time": "Calendar time", "fraction": "Spending fraction"}


class Design(ResultTable):
    """Bounds for stopping a trial early. A positive z is benefit.

    Parameters
    ----------
    fractions : sequence of float
        Of the maximum information, at each look; the last is 1. Information is 1 / SE², not a count of events. With
        `taus`, the level is spent by these fractions, whatever the information.
    one_sided_alpha, power : float
    efficacy : str, tuple or list
        A spending function: ``"obrien_fleming"``, ``"pocock"``, ``("hwang_shih_decani", γ)`` or ``("power", ρ)``. Or
        ``"haybittle_peto"``, which has z = 3 at each interim look, or ``("haybittle_peto", z)``. Or the cumulative
        one-sided level at each look, as in ``[0, 0.01, 0.025]``, where 0 makes a look for futility only.
    futility : str or tuple, optional
        The function that spends 1 − power, under the effect that the trial is designed for.
    futility_z : float or sequence of float, optional
        In place of that, a fixed bound for each interim look, with None for no bound.
    binding : bool
        Whether the efficacy bounds rely on the futility bounds being obeyed.
    taus : sequence of float, optional
        A τ for each look. The bounds then depend on the correlation of the looks, which `monitor` takes from the data
        and `sample_size` from the scenario.
    times : sequence of float, optional
        With `taus`, each look's calendar time from the first entry, which `sample_size` and `power` need.

    Attributes
    ----------
    fractions, efficacy_bounds, futility_bounds : ndarray
        The bounds are z at every look. They are NaN where there is no rule for futility, and where they depend on a
        correlation that is not yet known.
    taus, times : ndarray or None
    inflation : float
        The maximum information, over that of a trial with one look.
    frame : DataFrame
        Adds each look's ``nominal_p``, the ``alpha_spent``, and the chances of stopping there: ``efficacy_null``,
        ``efficacy_design`` and, with a futility bound, ``futility_null`` and ``futility_design``.

    References
    ----------
    Lan and DeMets (1983). Discrete sequential boundaries for clinical trials. Biometrika 70, 659–663.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> design = pr.sequential.Design([0.5, 1], one_sided_alpha=0.025)
    >>> design.efficacy_bounds.round(3).tolist()
    [2.963, 1.969]
    """

    _has_a_column_for_each_row = True
    taus: Array | None = None  # for a pickle that is older than these
    times: Array | None = None
    _correlated: Schedule | None = None  # under `taus`, once the design has been sized

    @suggests_options
    def __init__(
        self,
        fractions: Sequence[float] | Array,
        *,
        one_sided_alpha: float = 0.025,
        power: float = 0.9,
        efficacy: EfficacyOption = "obrien_fleming",
        futility: SpendingOption | None = None,
        futility_z: FutilityZOption | None = None,
        binding: bool = False,
        taus: Sequence[float] | Array | None = None,
        times: Sequence[float] | Array | None = None,
    ) -> None:
        self.fractions = read_fractions(fractions)
        self.one_sided_alpha = check_number("one_sided_alpha (a proportion)", one_sided_alpha, 1e-9, 0.5)
        self.power = check_number("power (a proportion)", power, 0.5 - 1e-9, 0.9999)
        looks = len(self.fractions)
        self.taus, self.times = _read_taus_and_times(taus, times, looks)
        for_futility = read_futility(futility, futility_z, looks)
        if check_flag("binding", binding) and for_futility is None:
            raise ValueError("binding=True is about a futility bound. Give one, as in futility='obrien_fleming'.")
        if taus is not None and isinstance(for_futility, Spending):
            raise ValueError(
                "futility= spends under one effect, but with taus= each look has its own. Fix the bounds, as in "
                f"futility_z={[0] * (looks - 1)}."
            )
        for_efficacy = read_efficacy(efficacy, looks, self.one_sided_alpha)
        rule = StoppingRule(self.one_sided_alpha, self.power, for_efficacy, for_futility, bool(binding))
        _check_fixed_futility(rule, Schedule.planned(self.fractions))
        self._rule = rule.powered(Schedule.planned(self.fractions))
        self._tabulate()

    def plot(self, *, ax: Panels = None) -> Figure:
        """The bounds against the information."""
        if np.isnan(self.efficacy_bounds).any():
            raise ValueError("These bounds depend on the scenario. Plot sample_size(scenario, design=design).design.")
        bounds = self.frame.assign(futility_bound=self.futility_bounds)
        return add_caption(draw_bounds(bounds, None, ax, self.headers["fraction"]), ax, [], self)

    def _tabulate(self) -> None:
        rule, schedule, is_known = self._rule, schedule_of(self), has_known_bounds(self)
        frame = _with_levels(rule, schedule)
        if not is_known:  # what is the same for independent looks depends on no correlation
            looks = range(len(schedule))
            other = _with_levels(rule, Schedule.correlated(looks, self.fractions, np.eye(len(schedule))))
            frame = frame.where(np.isclose(frame, other, rtol=1e-7, atol=0))
        self.inflation = (rule.drift / rule.fixed_drift) ** 2 if is_known else np.nan
        self.efficacy_bounds, self.futility_bounds = (
            frame[name].to_numpy(copy=True) for name in ("efficacy_bound", "futility_bound")
        )
        frame, headers = frame.dropna(axis=1, how="all"), HEADERS | _OF_LEVELS
        notes = [*rule.describe(), *own_tau_notes(self.taus)]
        if self.taus is not None:
            for name, values in (("time", self.times), ("tau", self.taus)):
                if values is not None:
                    frame.insert(0, name, values)
            headers |= OF_OWN_TAUS
        expected = []
        cases = [("null", "no effect", 0), ("design", "design effect", rule.drift)] if is_known else []
        for case, words, drift in cases:
            below, above = schedule.chances(drift, *rule.bounds(schedule))
            expected.append(self.inflation * (below + above) @ self.fractions)
            stops = {"efficacy": above} | ({"futility": below} if rule.has_futility else {})
            frame = frame.assign(**{f"{why}_{case}": chances for why, chances in stops.items()})
            headers |= {f"{why}_{case}": f"P({why}), {words}" for why in stops}
        if self.taus is None:
            notes.append(
                f"For a power of {self.power:g}, the maximum information is {self.inflation:.3f} times that of a trial "
                f"with one look. The expected information is {expected[0]:.3f} times that with no effect, and "
                f"{expected[1]:.3f} times with the design's."
            )
        elif is_known:
            notes.append("The bounds shown have the correlation that is expected under the assumptions.")
        else:
            notes.append(Note("The bounds that are blank depend on that correlation.", "sample_size works them out."))
        Display(frame).decimals = tidy_decimals(frame)
        super().__init__(frame, title="Group-sequential design", notes=notes, headers=headers)


def rule_of(design: object) -> StoppingRule:
    if not isinstance(design, Design):
        raise TypeError(
            f"design must be a sequential.Design or BayesDesign, such as Design([0.5, 1]), not {type(design).__name__}."
        )
    return design._rule


def has_known_bounds(design: Design) -> bool:
    return design.taus is None or design._correlated is not None


def schedule_of(design: Design) -> Schedule:
    return design._correlated or Schedule.planned(design.fractions)


def with_correlation(design: Design, schedule: Schedule) -> Design:
    """A design with a τ for each look, as it works out in a scenario."""
    known = copy(design)
    known._rule, known._correlated = replace(design._rule, drift=0).powered(schedule), schedule
    known._tabulate()
    return known


def own_tau_notes(taus: Array | None) -> list[str]:
    if taus is None:
        return []
    return [
        f"Each look tests the effect at its own τ: {in_a_list([f'{tau:g}' for tau in taus])}. The level is "
        "spent as planned, whatever the information, and holds over all the τ at once. The bounds come from the "
        "correlation of the looks' influence values."
    ]


def refuse_a_margin(taus: Array, margin: float) -> None:
    if margin and np.ptp(taus):
        raise ValueError(f"One margin, {margin:g}, is easier to pass at a shorter τ. Use one τ at every look.")


def chances_under(design: Design, multiple: float) -> tuple[Array, Array]:
    """Of stopping early for futility at each look, and for efficacy, at a multiple of the design's effect."""
    rule, schedule = design._rule, schedule_of(design)
    below, above = schedule.chances(multiple * rule.drift, *rule.bounds(schedule))
    return np.r_[below[:-1], 0], above


def bounds_frame(rule: StoppingRule, schedule: Schedule, bounds: Bounds) -> pd.DataFrame:
    """A look that spends nothing has an infinite bound."""
    futility, efficacy = (np.where(np.abs(z) < FAR, z, np.copysign(np.inf, z)) for z in bounds)
    columns = {
        "fraction": [stage.fraction for stage in schedule.stages],
        "efficacy_bound": efficacy,
        "futility_bound": futility if rule.has_futility else np.nan,
    }
    return pd.DataFrame(columns, pd.Index([stage.look + 1 for stage in schedule.stages], name="Look"))


def tidy_decimals(frame: pd.DataFrame) -> dict[Hashable, int]:
    """For τ and calendar times, which are round numbers."""
    names = frame.columns.intersection(["tau", "time"])
    return {name: next((k for k in range(3) if frame[name].round(k).equals(frame[name])), 3) for name in names}


def _with_levels(rule: StoppingRule, schedule: Schedule) -> pd.DataFrame:
    bounds = rule.bounds(schedule)
    frame = bounds_frame(rule, schedule, bounds).set_axis(look_index(len(schedule)))
    return frame.assign(nominal_p=special.ndtr(-bounds.efficacy), alpha_spent=rule.level_spent(schedule))


def _check_fixed_futility(rule: StoppingRule, schedule: Schedule) -> None:
    if not isinstance(rule.futility, FixedZ):
        return
    bounds = rule.bounds(schedule)
    if (meets := np.flatnonzero(bounds.futility[:-1] >= bounds.efficacy[:-1])).size or bounds.efficacy.min() <= 0:
        where = (
            f"At look {meets[0] + 1} it is not below the efficacy bound" if meets.size else "It stops too many trials"
        )
        raise ValueError(f"futility_z has {rule.futility}. {where}. Give a lower z; 0 stops a trial that shows harm.")


def _read_taus_and_times(
    taus: Sequence[float] | Array | None, times: Sequence[float] | Array | None, looks: int
) -> tuple[Array | None, Array | None]:
    if taus is None:
        if times is not None:
            raise ValueError(
                f"times= goes with taus=. For one τ at fixed times, repeat it, as in taus={[24] * looks}; or leave out "
                "times=, and sample_size says when each fraction is reached."
            )
        return None, None
    own_taus = _one_for_each_look("taus", taus, looks)
    if (np.diff(own_taus) < 0).any():
        raise ValueError(f"taus cannot fall from look to look, but they are {listing(taus)}. Put them in order.")
    if times is None:
        return own_taus, None
    own_times = _one_for_each_look("times", times, looks)
    if (np.diff(own_times) <= 0).any():
        raise ValueError(f"times must rise from look to look, but they are {listing(times)}. Put them in order.")
    if (early := np.flatnonzero(own_times < own_taus)).size:
        raise ValueError(
            f"Look {early[0] + 1} is at calendar time {own_times[early[0]]:g}, when no one can have reached its "
            f"τ of {own_taus[early[0]]:g}. Count times= from the first entry, in the unit of τ."
        )
    return own_taus, own_times


def _one_for_each_look(option: str, given: Sequence[float] | Array, looks: int) -> Array:
    if np.ndim(given) != 1 or len(given) != looks:
        raise ValueError(f"{option} is {show(given)}, but the design has {looks} looks. Give a list with one for each.")
    return np.array([check_number(option, value, above=0) for value in given])
