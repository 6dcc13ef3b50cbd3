"""From the saved state of an older format to today's."""

import numpy as np

from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.data.trial import Sample
from pseudoreg.exceptions import CensoringWarning, InferenceWarning
from pseudoreg.formula.covariates import Regressors
from pseudoreg.notes import Caution, distinct
from pseudoreg.pseudo.quantities import quantity_to_state, restricted_mean
from pseudoreg.pseudo.values import pseudo_values
from pseudoreg.support.types import State


def migrate(kind: str, state: State, version: int) -> State:
    if version < 2:
        _to_format_2(kind, state)
    if version < 3:
        _to_format_3(kind, state)
    if version < 4:
        _to_format_4(kind, state)
    return state


def _to_format_4(kind: str, state: State) -> None:
    """The posterior's new fields have defaults."""
    has_control_prior = kind == "bayes" and any(label.startswith("the mean under") for label, *_ in state["priors"])
    if has_control_prior and len(state["model"]._regression.design.columns) > 1:
        finding = (
            "The version that saved these results put the control arm's prior on these very patients, and not on their "
            "population, so the intervals may be too narrow."
        )
        state["cautions"].append(Caution(InferenceWarning, finding, "Fit the model again."))


def _to_format_3(kind: str, state: State) -> None:
    for part in filter(None, [state, state.get("facts"), state.get("trial")]):
        if "cautions" in part:
            part["cautions"] = distinct(part["cautions"])
        if part.get("dependent_censoring"):
            part["dependent_censoring"] = Caution(CensoringWarning, part["dependent_censoring"])
    if kind.endswith("model"):
        facts = state["facts"]
        facts["weights_name"] = facts["weights"][0] if facts.get("weights") else None
        if facts.get("late_entries") or facts.get("censoring") is not None:
            what = "the weights of delayed entry" if facts.get("late_entries") else "the Cox models"
            finding = f"The version that saved these results took {what} as known, so the intervals may be too narrow."
            facts["cautions"].append(Caution(InferenceWarning, finding, "Fit the model again."))
    if kind.endswith("bayes"):
        state["posterior"]["lopsided"] = [
            label
            for label, words, mean, deviation in state["priors"]
            if not words.startswith(("default", "follows")) and not abs(mean) < 0.01 * deviation
        ]


def _to_format_2(kind: str, state: State) -> None:
    if kind in ("model", "curve_model"):
        _model_to_format_2(state)
    if kind in ("gee", "curve_gee"):
        state["satterthwaite"] = None
    if kind in ("bayes", "curve_bayes"):
        state["priors"] = []
        state["posterior"]["switch"] = ""
        # Format 1 had priors on single coefficients only, kept by position.
        sketch = state["posterior"]["prior_sketch"]
        sketch["given_weights"] = np.eye(len(sketch["means"]))[list(sketch["curves"])]
        sketch["curves"] = list(sketch["curves"].values())


def _model_to_format_2(state: State) -> None:
    trial, strata = state["trial"], state["facts"]["strata"]
    columns = {name for factor in state["design"]["factors"].values() for name in factor["expression"]["columns"]}
    outside = [name for name in strata[0].split(", ") if name not in columns] if strata else []
    added = {"unadjusted_strata": outside, "cautions": []}
    if trial:
        for factor in state["design"]["factors"].values():
            factor["row_wise"] = factor["row_wise"] and None  # the old test passed anything in tiny units
        taus = state["horizon"]["taus"]
        outcome, strata = Outcome(**trial["outcome"]), trial["strata"] and Grouping(**trial["strata"])
        sample, regressors = Sample(outcome, strata, None, None), Regressors(trial["exog"], [])
        pseudo = pseudo_values(sample, regressors, restricted_mean(outcome.cause), taus).values
        if np.abs(pseudo - state["pseudo"]).max() > 1e-6 * taus.max():
            added["cautions"] = [
                "These results were saved by a version whose pseudo-values were wrong for a tau past a last event "
                "that follows a censoring, as here. Fit the model again."
            ]
        trial.update(added)
    state["facts"].update(added)
    state["extras"] = None
    horizon = state["horizon"]
    state["link"], state["quantity"] = horizon["link"], quantity_to_state(restricted_mean(state["facts"]["cause"]))
    is_curve = len(horizon["knots"]) > 1
    state["horizon"] = {"kind": "Spline", **horizon} if is_curve else {"kind": "Horizon", "taus": horizon["taus"]}
