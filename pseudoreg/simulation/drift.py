"""What `power` adds for a prior on the effect: success as the true effect drifts from it, and assurance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from pseudoreg.bayes.conflict import WRONG_UNIT_RATIO
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.priors import GivenPrior
from pseudoreg.effects.control_priors import control_distribution
from pseudoreg.effects.prior_units import unit_cautions
from pseudoreg.equations.links import Link
from pseudoreg.exceptions import PriorConflictWarning
from pseudoreg.notes import Note, Tau, listing, warn, warn_of
from pseudoreg.output.display import Display
from pseudoreg.output.table import ResultTable, Table
from pseudoreg.simulation.choices import Method, MethodKeywords, Model
from pseudoreg.simulation.other_effects import DrawnEffects, EffectDial
from pseudoreg.simulation.plan import AnyScenario
from pseudoreg.simulation.scenarios import Scenario
from pseudoreg.simulation.summary import frame_of_rows, success_rate
from pseudoreg.support.options import check_number
from pseudoreg.support.types import SciPyDistribution, Times

_DEFAULT_DRIFTS = (0, 0.5, 1, 1.5)  # of the way from no effect, or the margin, to the prior's centre


@dataclass(frozen=True)
class OtherEffects:
    """The scenarios that a study of power runs beside its own and its null."""

    by_effect: Mapping[float, AnyScenario]
    assurance: DrawnEffects | None
    centre: float | None  # the prior's, if it is on the scale of the effect
    notes: Sequence[str]
    run_already: AnyScenario | None = None

    @classmethod
    def read(
        cls,
        scenario: AnyScenario,
        model: Model,
        tau: float,
        edge: float,
        prior: Distribution | None,
        effects: Times | None,
        assurance: Distribution | None,
    ) -> "OtherEffects":
        """`edge` is the effect at which a success is a type I error."""
        centre = prior.informative_part[0] if prior and model._link.is_linear else None
        wants_default = effects is None and prior is not None and isinstance(scenario, Scenario)
        if not wants_default and effects is None and assurance is None:
            return cls({}, None, centre, [])
        dial, notes = EffectDial(scenario, model._quantity, tau), list[str]()
        if effects is not None:
            values = [check_number("effects", effect) for effect in np.atleast_1d(effects).tolist()]
        elif wants_default and isinstance(scenario, Scenario):
            is_hopeful = centre is not None and model._benefit * (centre - edge) > 1e-9 * tau
            aim = centre if centre is not None and is_hopeful else scenario._true_difference(model._quantity, tau)
            values = [edge + share * (aim - edge) for share in _DEFAULT_DRIFTS]
            values = [value for value in values if dial.lowest < value < dial.highest]
        else:
            values = []
        if assurance:
            finding = "Assurance is the chance of a success for benefit, if the true effect is drawn from {spread}."
            notes.append(Note(finding, spread=assurance.description))
            low, high = dial.usable
            if beyond := np.mean((assurance.quantiles < low) | (assurance.quantiles > high)):
                notes.append(
                    f"{beyond:.1%} of that is impossible in this scenario, or nearly so, and is held between {low:.3g} "
                    f"and {high:.3g}."
                )
        return cls(
            {value: dial.at(value) for value in sorted(values)},
            dial.drawn_from(assurance) if assurance else None,
            centre,
            notes,
        )

    @property
    def scenarios(self) -> list[AnyScenario]:
        moved = [scenario for scenario in self.by_effect.values() if scenario is not self.run_already]
        return [*moved, *([self.assurance] if self.assurance else [])]

    def sharing_null(self, edge: float, null: AnyScenario, keeps_its_own: bool) -> "OtherEffects":
        """With the trials of the main table's null for that effect, so that the two tables agree."""
        return self if keeps_its_own else replace(self, by_effect={**self.by_effect, edge: null}, run_already=null)

    def drift_table(self, records: pd.DataFrame, model: Model, edge: float) -> Table | None:
        """`records` has `benefit`: whether each fit showed it."""
        rows = {}
        for (method, n), cell in records.groupby(["method", "n"]):
            for effect, scenario in self.by_effect.items():
                drift = {} if self.centre is None else {"drift": effect - self.centre}
                kind = "power" if model._benefit * (effect - edge) > 0 else "type I error"
                success = success_rate(cell, scenario.name, "benefit", "success")
                rows[method, n, effect] = drift | success | {"kind": kind}
        if not rows:
            return None
        notes = [
            "The effect is moved by multiplying the experimental arm's hazard. Only a success for benefit counts here, "
            "so each type I error is one-sided."
        ]
        if self.run_already is not None:
            notes.append(f"The row for {edge:g} has the trials of the main table's null.")
        if self.centre is not None:
            notes.append(f"Drift is the true effect less the prior's centre, {self.centre:.4g}.")
        title, headers = f"Success by the true difference in {model._quantity.name}", {"success_mcse": "±", "kind": ""}
        frame = frame_of_rows(rows, ["method", "n", "effect"])
        Display(frame).axis = f"True difference in {model._quantity.name}"
        return ResultTable(frame, title=title, notes=notes, headers=headers)


def read_prior_of(
    option: str, given: SciPyDistribution | Mapping[str, SciPyDistribution] | None
) -> Distribution | None:
    if isinstance(given, Mapping):
        if list(given) != ["A"]:
            raise ValueError(f"{option} names {listing(given)}, but the treatment is 'A'. Pass the distribution.")
        given = given["A"]
    if given is None:
        return None
    return control_distribution(given) if option == "control_prior" else Distribution(given, option)


def with_prior(methods: Sequence[Method], prior: Distribution, option: str) -> list[Method]:
    posteriors = [method for method in methods if method.name == "gmm"]
    if not posteriors:
        raise ValueError(f"{option} is for the Bayesian GMM. Include 'gmm' in methods.")
    if any(method.options.get(option) for method in posteriors):
        raise ValueError(f"{option} is given twice, here and in a Method. Keep one.")
    return [
        Method(m.name, label=m.label, **cast(MethodKeywords, {**m.options, option: {"A": prior.given}}))
        if m in posteriors
        else m
        for m in methods
    ]


def warn_of_units(
    distribution: Distribution, label: str, model: Model, link: Link, tau: float, is_control: bool = False
) -> None:
    prior = GivenPrior(label, np.ones(1), distribution, is_effect=True, is_control=is_control)
    warn_of(unit_cautions([prior], model._quantity, link, tau))


def warn_if_too_narrow(prior: Distribution, model: Model, tau: float, n: int) -> None:
    """Before there are data, the standard error is taken as the quantity's range over √n."""
    extent = model._quantity.maximum_at(tau) if model._link.is_linear else 1
    if prior.informative_part[1] < extent / np.sqrt(n) / WRONG_UNIT_RATIO:
        warn(
            PriorConflictWarning,
            "The prior, {prior}, is so narrow that these trials could not move it, and is probably in the wrong unit.",
            "Give effect_prior in that of the scenario, where {tau}.",
            prior=prior.description,
            tau=Tau(tau),
        )
