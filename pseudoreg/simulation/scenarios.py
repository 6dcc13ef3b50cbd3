"""How a two-arm trial is simulated."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from pseudoreg.data.outcome import read_tau
from pseudoreg.frames.tables import as_frame, get_column
from pseudoreg.notes import listing, show, suggest
from pseudoreg.pseudo.estimable import check_start
from pseudoreg.pseudo.quantities import RMST, Incidence, Quantity, Survival, TimeLost, restricted_mean
from pseudoreg.simulation.hazards import Hazard
from pseudoreg.simulation.truth import mean_of, mean_rmst, mean_survival, nodes_of, sum_of
from pseudoreg.support.limits import MOST_SIMULATED_PATIENTS, check_limit
from pseudoreg.support.options import check_count, check_flag, check_number, resolve_seed
from pseudoreg.support.scipy_distributions import PicklesWhole, lacks_parameters, quantiles
from pseudoreg.support.types import Array, Data, SciPyDistribution, Seed

TrialFunction: TypeAlias = Callable[[int, np.random.Generator], Data]
_COLUMNS = ("time", "event", "A")
_LARGEST_BLOCK = 10_000


@dataclass(frozen=True, kw_only=True)
class Scenario(PicklesWhole):
    """A two-arm trial to simulate.

    Parameters
    ----------
    control, experimental : Weibull or PiecewiseExponential
        Each arm's event times, for a patient whose covariates are 0. One arm's `times` gives another.
    covariates : dict of SciPy distributions, optional
        Independent of each other, by column name.
    log_hazard_ratios : dict, optional
        Each covariate's effect in both arms.
    interactions : dict, optional
        What is added to that effect in the experimental arm.
    allocation : float
        The probability of the experimental arm.
    block_size : int, optional
        Randomise in permuted blocks of this size, in the order of entry. By default each patient's arm is a toss.
    accrual : float
        Patients enter over this period, by default evenly.
    accrual_rates : sequence of float, optional
        Relative rates of entry over equal parts of that period, such as ``[1, 2, 4, 4]`` for a slow start.
    duration : float, optional
        From the start of accrual to the analysis, which censors everyone still at risk.
    dropout : SciPy distribution, optional
        The time from entry to loss to follow-up.
    dropout_log_hazard_ratios : dict, optional
        Makes censoring depend on covariates: each one's effect on the hazard of `dropout`, or that of the arm ``A``.
    cluster_size : int or SciPy distribution, optional
        Randomise clusters of this size, in the exact ratio of `allocation`. The trial gains a column ``cluster``.
    frailty : float
        The variance of a gamma frailty of mean 1, shared within a cluster.
    name : str
        Its label in a study's results.
    """

    control: Hazard
    experimental: Hazard
    covariates: Mapping[str, SciPyDistribution] = field(default_factory=dict)
    log_hazard_ratios: Mapping[str, float] = field(default_factory=dict)
    interactions: Mapping[str, float] = field(default_factory=dict)
    allocation: float = 0.5
    block_size: int | None = None
    accrual: float = 0.0
    accrual_rates: Sequence[float] | None = None
    duration: float | None = None
    dropout: SciPyDistribution | None = None
    dropout_log_hazard_ratios: Mapping[str, float] | None = None
    cluster_size: int | SciPyDistribution | None = None
    frailty: float = 0.0
    name: str = "scenario"

    def __post_init__(self) -> None:
        for arm in ("control", "experimental"):
            if not isinstance(getattr(self, arm), Hazard):
                raise TypeError(f"{arm} must be a Weibull or a PiecewiseExponential, not {getattr(self, arm)!r}.")
        for name, distribution in self.covariates.items():
            if name in (*_COLUMNS, "cluster"):
                raise ValueError(f"The trial has its own column {name!r}. Give the covariate another name.")
            _check_distribution(f"The covariate {name!r}", distribution)
        for option in ("log_hazard_ratios", "interactions"):
            for name, value in getattr(self, option).items():
                self._check_covariate(option, name)
                check_number(f"{option}[{name!r}]", value)
        for name, value in (self.dropout_log_hazard_ratios or {}).items():
            if self.dropout is None:
                raise ValueError("dropout_log_hazard_ratios acts on the hazard of dropout. Give dropout= too.")
            if name != "A":
                self._check_covariate("dropout_log_hazard_ratios", name)
            check_number(f"dropout_log_hazard_ratios[{name!r}]", value)
        check_number("allocation", self.allocation, 0, 1)
        if self.block_size is not None:
            self._check_blocks(check_count("block_size", self.block_size, 2, _LARGEST_BLOCK))
        for option in ("accrual", "frailty"):
            if check_number(option, getattr(self, option)) < 0:
                raise ValueError(f"{option} must be zero or more, not {getattr(self, option)}.")
        if self.accrual_rates is not None:
            rates = tuple(check_number("accrual_rates", rate) for rate in np.atleast_1d(self.accrual_rates))
            if not self.accrual or self.duration is None or min(rates, default=-1) < 0 or not any(rates):
                raise ValueError(
                    f"accrual_rates={list(rates)} needs accrual= and duration=, and rates that are not negative or "
                    "all 0."
                )
            object.__setattr__(self, "accrual_rates", rates)
        if self.duration is not None:
            check_number("duration (from the start of accrual)", self.duration, above=self.accrual)
        if self.dropout is not None:
            _check_distribution("dropout", self.dropout, least=0)
        if isinstance(self.cluster_size, int | float | str | np.generic):
            check_count("cluster_size", self.cluster_size)
        elif self.cluster_size is not None:
            _check_distribution("cluster_size", self.cluster_size, least=1)

    def sample(self, n: int, *, seed: Seed = None, entry: bool = False) -> pd.DataFrame:
        """A trial with the columns ``time``, ``event``, ``A`` (1 if experimental) and the covariates.

        `n` counts the units that are randomised: patients, or clusters if there is a `cluster_size`. With `entry`, a
        column of that name has each patient's calendar time of entry, for `sequential.cut`.
        """
        if check_flag("entry", entry) and "entry" in self.covariates:
            raise ValueError("entry=True adds the column 'entry', which is a covariate here. Give that another name.")
        if entry and self.duration is None:
            raise ValueError("entry=True needs calendar time. Give the Scenario accrual= and duration=.")
        columns, entered = self._sample_with_entry(n, seed)
        return pd.DataFrame(columns | ({"entry": entered} if entry else {}))

    def _sample_with_entry(self, n: int, seed: Seed) -> tuple[dict[str, Array], Array]:
        """The columns, and each patient's calendar time of entry."""
        n, rng = check_count("n", n, 2, MOST_SIMULATED_PATIENTS), np.random.default_rng(resolve_seed(seed))
        if self.block_size is not None:
            places = rng.random((-(-n // self.block_size), self.block_size)).argsort(axis=1).ravel()[:n]
            units, arm = np.arange(n), places < round(self.block_size * self.allocation)
        elif self.cluster_size is None:
            units, arm = np.arange(n), rng.random(n) < self.allocation
        else:
            sizes = (
                self.cluster_size
                if isinstance(self.cluster_size, int | np.integer)
                else _draw(self.cluster_size, n, rng)
            )
            patients = int(np.broadcast_to(sizes, n).sum())
            check_limit(
                "These clusters have {} patients", patients, MOST_SIMULATED_PATIENTS, "Give fewer or smaller ones."
            )
            units = np.repeat(np.arange(n), np.rint(sizes).astype(int))
            arm = (rng.permutation(n) < round(n * self.allocation))[units]
        count = len(units)
        covariates = {name: _draw(distribution, count, rng) for name, distribution in self.covariates.items()}
        risk = np.exp(sum(self._slope(name, arm) * values for name, values in covariates.items()))
        if self.frailty:
            risk = risk * rng.gamma(1 / self.frailty, self.frailty, n)[units]
        hazard = rng.standard_exponential(count) / np.maximum(risk, 1e-100)
        time = np.where(arm, self.experimental._time_at(hazard), self.control._time_at(hazard))
        entry = np.zeros(count) if self.duration is None else self._entry_at(rng.random(count))
        if self.block_size is not None:
            entry = np.sort(entry)
        end = (np.inf if self.duration is None else self.duration) - entry
        if self.dropout is not None and self.dropout_log_hazard_ratios:
            values = covariates | {"A": arm}
            dropout_risk = np.exp(sum(slope * values[name] for name, slope in self.dropout_log_hazard_ratios.items()))
            end = np.minimum(end, quantiles(self.dropout, -np.expm1(-rng.standard_exponential(count) / dropout_risk)))
        elif self.dropout is not None:
            end = np.minimum(end, _draw(self.dropout, count, rng))
        if np.isinf(np.minimum(time, end)).any():
            raise ValueError("Some patients never have the event and are never censored. Give the trial a duration.")
        columns = dict(zip(_COLUMNS, (np.minimum(time, end), (time <= end).astype(int), arm.astype(int)), strict=True))
        return columns | covariates | ({} if self.cluster_size is None else {"cluster": units}), entry

    def _entry_at(self, shares: Array) -> Array:
        """The calendar time by which each share of the patients has entered."""
        if self.accrual_rates is None:
            return self.accrual * shares
        entered = np.cumsum([0, *self.accrual_rates]) / sum(self.accrual_rates)
        return np.interp(shares, entered, np.linspace(0, self.accrual, len(entered)))

    def true_rmst(self, tau: float, *, arm: int, start: float = 0, where: Mapping[str, float] | None = None) -> float:
        """The RMST in arm 0 or 1, over all patients or over those with the covariate values in `where`."""
        risks, taus = self._log_risks(arm, where), np.array([read_tau(tau)])
        check_start(restricted_mean(None, start), taus)
        hazard = self.experimental if arm else self.control
        return mean_rmst(hazard, *risks, taus[0]) - (mean_rmst(hazard, *risks, start) if start else 0)

    def true_survival(self, tau: float, *, arm: int, where: Mapping[str, float] | None = None) -> float:
        """The chance of surviving past τ, with the arguments of `true_rmst`."""
        risks, hazard = self._log_risks(arm, where), self.experimental if arm else self.control
        return float(mean_survival(hazard, *risks, np.array([read_tau(tau)]))[0])

    def true_effect(self, tau: float, *, start: float = 0, where: Mapping[str, float] | None = None) -> float:
        """The experimental arm's `true_rmst` less the control arm's."""
        control, experimental = (self.true_rmst(tau, arm=arm, start=start, where=where) for arm in (0, 1))
        return experimental - control

    def _true_difference(self, quantity: Quantity, tau: float, where: Mapping[str, float] | None = None) -> float:
        return self._true_mean(quantity, tau, 1, where) - self._true_mean(quantity, tau, 0, where)

    def _true_mean(self, quantity: Quantity, tau: float, arm: int, where: Mapping[str, float] | None = None) -> float:
        if type(quantity) not in (RMST, TimeLost, Survival, Incidence):
            hazard = self.experimental if arm else self.control
            return mean_of(quantity, hazard, *self._log_risks(arm, where), tau)
        true = self.true_survival if quantity.is_probability else partial(self.true_rmst, start=quantity.start)
        kept = true(tau, arm=arm, where=where)
        return kept if quantity.more_is_better else quantity.maximum_at(tau) - kept  # its one cause takes all the loss

    def _log_risks(self, arm: int, where: Mapping[str, float] | None) -> tuple[Array, Array]:
        """The distribution of the patients' log relative hazards, as values and weights."""
        if arm not in (0, 1):
            raise ValueError(f"arm must be 0 (control) or 1 (experimental), not {show(arm)}.")
        nodes = dict(self._nodes)
        for name, value in (where or {}).items():
            self._check_covariate("where", name)
            nodes[name] = np.array([check_number(name, value)]), np.ones(1)
        terms = [(self._slope(name, arm) * x, w) for name, (x, w) in nodes.items() if self._slope(name, arm)]
        return sum_of(terms + self._frailty)

    def null(self) -> Scenario:
        """The same trial with no treatment effect: both arms are like the control."""
        return replace(self, experimental=self.control, interactions={}, name=f"{self.name}-null")

    @cached_property
    def _nodes(self) -> dict[str, tuple[Array, Array]]:
        return {name: nodes_of(distribution) for name, distribution in self.covariates.items()}

    @cached_property
    def _frailty(self) -> list[tuple[Array, Array]]:
        if not self.frailty:
            return []
        values, weights = nodes_of(stats.gamma(1 / self.frailty, scale=self.frailty))
        return [(np.log(np.maximum(values, 1e-100)), weights)]

    def _slope(self, name: str, arm: int | Array) -> float | Array:
        return self.log_hazard_ratios.get(name, 0) + arm * self.interactions.get(name, 0)

    def _check_blocks(self, size: int) -> None:
        if self.cluster_size is not None:
            raise ValueError("Clusters are randomised in the exact ratio of allocation already. Leave out block_size=.")
        if abs(size * self.allocation - round(size * self.allocation)) > 1e-6:
            ratio = Fraction(self.allocation).limit_denominator(10)
            raise ValueError(
                f"block_size={size} with allocation={self.allocation:g} gives {size * self.allocation:.4g} "
                f"experimental patients a block. Make that a whole number, as with allocation={ratio} and "
                f"block_size={2 * ratio.denominator}."
            )

    def _check_covariate(self, option: str, name: str) -> None:
        if name not in self.covariates:
            hint = suggest(name, self.covariates) if self.covariates else "Add it to covariates."
            raise ValueError(f"{option} names {name!r}, which is not a covariate. {hint}")

    def _settings(self) -> dict[str, object]:
        settings = {name: getattr(self, name) for name in self.__dataclass_fields__}
        for name in ("dropout_log_hazard_ratios", "accrual_rates", "block_size"):
            if not settings[name]:  # older checkpoints do not have it
                del settings[name]
        arms = {name: asdict(settings[name]) for name in ("control", "experimental")}
        return settings | arms | {"covariates": list(self.covariates.items())}  # their order decides the draws


class CustomScenario:
    """Any function that returns a trial.

    Parameters
    ----------
    function : callable
        Called as ``function(n, rng)`` with a NumPy ``Generator``, which must be its only source of chance. It
        returns a table with the columns ``time``, ``event`` and ``A`` (0 or 1), and any others.
    true_effect : callable, optional
        Called as ``true_effect(tau)``, and with ``where={column: value}`` for a subgroup. Without it, a study
        reports no bias, RMSE or coverage. It is the difference in whatever the model estimates.
    name : str, optional
    """

    def __init__(
        self, function: TrialFunction, *, true_effect: Callable[..., float] | None = None, name: str | None = None
    ) -> None:
        if not callable(function) or not (true_effect is None or callable(true_effect)):
            raise TypeError("function and true_effect must be functions, of (n, rng) and of tau.")
        self._function, self._true_effect = function, true_effect
        self.name = name or getattr(function, "__name__", "scenario")

    def sample(self, n: int, *, seed: Seed = None) -> pd.DataFrame:
        """One trial."""
        frame = as_frame(self._function(n, np.random.default_rng(resolve_seed(seed))))
        for name in _COLUMNS:
            get_column(frame, name)
        if not frame["A"].isin([0, 1]).all():
            raise ValueError(
                f"'A' must be 0 for control and 1 for experimental, but it holds {listing(frame['A'].unique())}."
            )
        return frame

    def true_effect(self, tau: float, *, where: Mapping[str, float] | None = None) -> float:
        """The user's true effect, or NaN."""
        if self._true_effect is None:
            return np.nan
        return float(self._true_effect(tau, where=where) if where else self._true_effect(tau))

    def _fingerprint(self, n: int, tau: float, subgroups: set[str]) -> str:
        """Functions can change under the same name, so they are known by what they return."""
        try:
            frame = self.sample(n, seed=0)
            places: list[dict[str, float] | None] = [
                None,
                *({name: x} for name in sorted(subgroups) for x in sorted(set(frame[name]))),
            ]
            truths = [f"{self.true_effect(t, where=where):.9g}" for t in (tau / 2, tau) for where in places]
            text = frame.to_csv(float_format="%.9g", lineterminator="\n") + " ".join(truths)
        except MemoryError:
            raise
        except Exception as error:  # the study records such failures one by one
            text = type(error).__name__
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def _check_distribution(role: str, distribution: SciPyDistribution, least: float = -np.inf) -> None:
    if not hasattr(distribution, "support") or lacks_parameters(distribution):
        raise TypeError(
            f"{role} must be a SciPy distribution with its parameters, such as scipy.stats.expon(scale=20)."
        )
    if not distribution.support()[0] >= least:
        raise ValueError(f"{role} has the lowest value {distribution.support()[0]}. Check its parameters.")


def _draw(distribution: SciPyDistribution, count: int, rng: np.random.Generator) -> Array:
    if hasattr(getattr(distribution, "dist", distribution), "xk"):  # its rvs() would cut 2.5 down to 2
        values, masses = nodes_of(distribution)
        if (values % 1).any():
            return rng.choice(values, count, p=masses)
    if hasattr(distribution, "rvs"):
        return distribution.rvs(size=count, random_state=rng)
    return quantiles(distribution, rng.random(count))
