"""Simulated trials, analysed by every model and method. Each model is built once, for all its methods."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import TypeVar, cast

from pseudoreg.analysis.methods import FITS, METHODS
from pseudoreg.comparators.result import ComparatorResult
from pseudoreg.comparators.two_arms import TwoArms
from pseudoreg.effects.estimates import DrawnEstimates, NormalEstimates
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.models.curve_model import DEFAULT_DF, PseudoRMSTCurve, default_taus
from pseudoreg.models.keywords import pick
from pseudoreg.models.specification import OneTauModel, Specification
from pseudoreg.notes import Caution, collect_warnings, warn_of
from pseudoreg.output.cells import label_text
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.details import contrast_of, effects_of, posterior_details
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.simulation.batch import Batch
from pseudoreg.simulation.choices import Method, Model
from pseudoreg.simulation.interim_plan import InterimEstimate, PosteriorLooks
from pseudoreg.simulation.look_times import check_direction, effect_at, stood_at, units_entered
from pseudoreg.simulation.plan import AnyScenario, Plan
from pseudoreg.simulation.records import (
    Record,
    Truth,
    comparator_row,
    effect_row,
    judge,
    judge_contrast,
    judge_effects,
    judge_targets,
)
from pseudoreg.simulation.scenarios import CustomScenario
from pseudoreg.simulation.simulated_trial import SimulatedTrial
from pseudoreg.simulation.targets import StudyTarget
from pseudoreg.support.blocks import blocks
from pseudoreg.support.types import Seed, State

_READING_OPTIONS = {"subset", "missing", "eval_env"}
_MOST_ROWS_AT_ONCE, _LARGE_CLUSTER = 50_000, 100


class _Built:
    """A model on one trial of a batch. Each method that uses it is charged with the warnings of building it."""

    def __init__(self, batch: Batch, place: int) -> None:
        self._batch, self._place = batch, place
        self.model, self.trial = batch.model, batch.trials[place]

    @property
    def targets(self) -> list[StudyTarget]:
        return self._batch.targets

    def specification(self) -> Specification:
        return _repeat(*self._read)

    def regression(self) -> OneTauModel | PseudoRMSTCurve:
        self.specification()
        return _repeat(*self._build)

    def from_batch(
        self, options: GEEOptions, moment: float | None = None, tau: float | None = None
    ) -> NormalEstimates | None:
        fit = self._batch.gee(options, moment, tau).get(self._place)
        return fit and _repeat(fit.estimates, fit.cautions)

    def look(self, options: GEEOptions, moment: float | None, tau: float) -> InterimEstimate | None:
        end = math.inf if moment is None else moment
        if effect := self.from_batch(options, moment, tau):
            has_entered = self.trial.entry < end
            return InterimEstimate(effect, int(has_entered.sum()), has_entered)
        if (stood := self._stood_at(moment, tau)) is None:
            return None
        has_entered = units_entered(self.specification(), self._batch.entry(self._place), end)
        return InterimEstimate(effect_at(stood, tau, options), len(stood.trial), has_entered)

    def posterior(self, options: State, seed: Seed, moment: float | None) -> tuple[DrawnEstimates, int] | None:
        if (stood := self._stood_at(moment, self.trial.tau)) is None:
            return None
        stood = stood.with_treatment("A") if options.get("weighting") == "score" else stood
        try:
            fit = stood.at(self.trial.tau).fit_bayes(seed=seed, progress=False, **options)
        except UndefinedFitError:  # as where an arm has had no event yet
            if moment is None:
                raise
            return None
        (effect,) = effects_of(fit, "A", None, "difference")
        check_direction([str(effect.key["A"])])
        return cast(DrawnEstimates, effect.estimates), len(stood.trial)

    def _stood_at(self, moment: float | None, tau: float) -> Specification | None:
        if moment is None:
            return self.specification()
        return stood_at(self.specification(), self._batch.entry(self._place), moment, tau)

    def two_arms(self, method: str) -> TwoArms:
        return replace(_repeat(*self._two_arms), method=method)

    @cached_property
    def _two_arms(self) -> tuple[TwoArms, list[Caution]]:
        with collect_warnings() as raised:
            fit = self._batch.gee(GEEOptions()).get(self._place)
            return TwoArms.of("", fit.trial if fit else self.specification().trial, self.trial.tau, "A"), raised

    @cached_property
    def _read(self) -> tuple[Specification, list[Caution]]:
        with collect_warnings() as raised:
            return self._batch.specification(self._place), raised

    @cached_property
    def _build(self) -> tuple[OneTauModel | PseudoRMSTCurve, list[Caution]]:
        specification, options, tau = self._read[0], self.model.options, self.trial.tau
        with collect_warnings() as raised:
            if specification.options.quantity.is_probability:
                taus = options.get("taus")
                model = specification.at_several(tau if taus is None else taus, options.get("common_slopes", True))
                return model, raised
            if not self.model.curve:
                return specification.at(tau), raised
            data = self.trial.data
            times = data["time"].to_numpy(float)[data["event"].to_numpy() == options.get("cause", 1)]
            taus = options["taus"] if "taus" in options else default_taus(times[times <= tau])
            return specification.curve(taus, options.get("df", DEFAULT_DF)), raised


_Value = TypeVar("_Value")


def _repeat(value: _Value, raised: Sequence[Caution]) -> _Value:
    warn_of(raised)
    return value


def run_replicates(plan: Plan, scenario: AnyScenario, n: int, numbers: range) -> list[Record]:
    @cache
    def truth(model: Model, tau: float, *where: tuple[str, float]) -> float:
        if isinstance(scenario, CustomScenario):
            return scenario.true_effect(tau, where=dict(where))
        return scenario._true_difference(model._quantity, tau, dict(where))

    records, pairs = list[Record](), plan.pairs()
    has_clusters = getattr(scenario, "cluster_size", None) is not None
    for block in blocks(len(numbers), n * (_LARGE_CLUSTER if has_clusters else 1), _MOST_ROWS_AT_ONCE):
        trials = [SimulatedTrial(plan, scenario, n, number) for number in numbers[block]]
        batches = [Batch(model, trials) for model in plan.models]
        built = {batch.model: [_Built(batch, place) for place in range(len(trials))] for batch in batches}
        # One method for all the trials, and then the next, which keeps its code in the processor's cache.
        by_method = [[_records_of(plan, one, method, truth) for one in built[model]] for model, method in pairs]
        records += [record for of_trial in zip(*by_method, strict=True) for own in of_trial for record in own]
    return records


def _records_of(plan: Plan, built: _Built, method: Method, truth: Truth) -> list[Record]:
    trial, model = built.trial, built.model
    record: Record = {"replicate": trial.number, "model": model.label, "method": method.label}
    record |= {"tau": None, "error": None}
    with collect_warnings() as raised:
        try:
            record["tau"] = trial.tau
            rows = _analyse(plan, built, method, truth)
        except Exception as error:  # whatever it is, the study records it and goes on
            rows = [{"target": None, "error": f"{type(error).__name__}: {error}"}]
    record["warnings"] = " ".join(sorted({caution.kind.__name__ for caution in raised}))
    return [record | row for row in rows]


def _analyse(plan: Plan, built: _Built, method: Method, truth: Truth) -> list[Record]:
    model = built.model
    if method.name not in FITS:
        return [judge("effect", comparator_row(plan, _compare(built, method)), truth(model, plan.tau))]
    if isinstance(plan.interim, PosteriorLooks):
        options, seed = _with_priors_by_column({**method.options}), built.trial.seed(model.label, method.label)
        drawn, stop = plan.interim.run(partial(built.posterior, options, seed), model._benefit)
        own = built.trial.own_effect
        return [judge("effect", effect_row(plan, model, drawn), truth(model, plan.tau) if own is None else own) | stop]
    if plan.interim is not None:
        take_look = partial(built.look, pick(GEEOptions, method.options))
        effect, tau, stop = plan.interim.run(take_look, built.trial.n, plan.tau, model._benefit)
        return [judge("effect", effect_row(plan, model, effect), truth(model, tau)) | stop]
    if method.name == "gee" and (effects := built.from_batch(pick(GEEOptions, method.options))):
        return list(judge_targets(plan, model, built.targets, effects, truth))
    return _fit(plan, built, method, truth)


def _compare(built: _Built, method: Method) -> ComparatorResult:
    model, trial, tau = built.model, built.trial, built.trial.tau
    info = METHODS[method.name]
    assert info.comparator is not None
    options: State = {**method.options}
    if info.is_bayesian:
        options["seed"] = trial.seed(model.label, method.label)
    if _READING_OPTIONS & set(options):  # the method picks its own rows, so it cannot share the model's
        options = {"eval_env": -1, **model.options, **options}
        result = cast(ComparatorResult, info.function(model.formula, trial.data, tau=tau, treatment="A", **options))
        reference, other = result.arms.index
    else:
        two_arms = built.two_arms(info.name)
        result = info.comparator(two_arms, **options)
        reference, other = two_arms.arms.levels
    check_direction([f"{label_text(other)} vs {label_text(reference)}"])
    return result


def _fit(plan: Plan, built: _Built, method: Method, truth: Truth) -> list[Record]:
    model, options = built.model, cast(State, plan.fit_options(built.model, method))
    fit: PseudoGEEResults | BayesGMMResults
    if METHODS[method.name].is_bayesian:
        options = _with_priors_by_column(options)
        regression = built.regression()
        if options.get("weighting") == "score" and not model.curve and "taus" not in model.options:
            regression = built.specification().with_treatment("A").at(built.trial.tau)
        fit = regression.fit_bayes(seed=built.trial.seed(model.label, method.label), progress=False, **options)
    else:
        fit = built.regression().fit(**options)
    records = list(judge_effects(plan, model, fit, truth))
    records += [judge_contrast(plan, model, text, contrast_of(fit, text)) for text in model.contrasts]
    if isinstance(fit, BayesGMMResults):
        return [record | {"switched": bool(posterior_details(fit).posterior.switch)} for record in records]
    return records


def _with_priors_by_column(options: State) -> State:
    """A study's models do not name their treatment, which is always A."""
    alone = [name for name in ("effect_prior", "control_prior") if not isinstance(options.get(name), Mapping | None)]
    return options | {name: {"A": options[name]} for name in alone}
