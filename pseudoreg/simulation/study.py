"""Running a study in batches, in parallel, with checkpoints."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from pseudoreg.analysis.methods import FITS, MethodName
from pseudoreg.data.outcome import read_tau
from pseudoreg.exceptions import InferenceWarning, PseudoregWarning
from pseudoreg.notes import keep_cautions, listing, warn, warn_of
from pseudoreg.pseudo.estimable import check_start
from pseudoreg.simulation.checkpoint import Checkpoint
from pseudoreg.simulation.choices import Method, Model
from pseudoreg.simulation.interim_plan import InterimPlan, PosteriorLooks
from pseudoreg.simulation.plan import Plan, ScenarioOption, as_list, read_methods, read_models, read_scenarios
from pseudoreg.simulation.records import Record
from pseudoreg.simulation.replicate import run_replicates
from pseudoreg.simulation.scenario_notes import warn_of_shifted_dropout
from pseudoreg.simulation.summary import StudyResults, tabulate
from pseudoreg.simulation.user_code import warn_if_always_alike
from pseudoreg.simulation.worker_plan import WorkerPlan
from pseudoreg.support.limits import MOST_REPLICATES, MOST_SIMULATED_PATIENTS
from pseudoreg.support.options import check_alpha, check_count, check_number, resolve_seed
from pseudoreg.support.progress import progress_bar
from pseudoreg.support.types import FilePath, Seed

_BATCH = 20  # part of the checkpoint format


class _Batch(NamedTuple):
    scenario: int
    n: int
    numbers: range

    @property
    def name(self) -> str:
        return f"{self.scenario}-{self.n}-{self.numbers.start}"


def run_study(
    scenarios: ScenarioOption | Iterable[ScenarioOption],
    *,
    n: int | Iterable[int],
    tau: float,
    models: str | Model | Iterable[str | Model] = "A",
    methods: MethodName | Method | Iterable[MethodName | Method] = FITS,
    replicates: int = 1000,
    alpha: float = 0.05,
    threshold: float = 0.0,
    seed: Seed = None,
    n_jobs: int = -1,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> StudyResults:
    """Simulate trials, analyse each in every way asked, and report how the methods perform.

    Where an arm's follow-up ends before `tau`, that replicate uses the least of the arms' longest times. It is
    counted, and still judged against the true effect at `tau`.

    Parameters
    ----------
    scenarios : Scenario, CustomScenario, function, name for `scenario`, or a list of them
    n : int or list of int
        Patients in all, or clusters in a clustered scenario.
    tau : float
    models : str, Model or a list of them
        The right side of a formula, such as ``"A + Z1"``.
    methods : str, Method or a list of them
        A method that cannot honour a model is left out for it, with a note.
    replicates : int
    alpha : float
        One less the level of the intervals.
    threshold : float
        Each posterior's P(effect > threshold) is kept with its replicate; for time lost, P(effect < threshold).
    seed : int, optional
        Each replicate's own seed comes from it, so results do not depend on the workers or the back end.
    n_jobs : int
        Workers, as for joblib; -1 takes every core. Inside ``joblib.parallel_config(backend="dask")`` the study
        runs on that cluster.
    checkpoint : path, optional
        A folder that keeps finished work. The same call resumes from it; `replicates` may be raised.
    progress : bool, optional
        By default, a bar appears after two seconds.

    References
    ----------
    Orsini, Lesaffre, Yin, Brard, Dejardin and Le Teuff (2025). Bayesian analysis of restricted mean survival time
    adjusted for covariates using pseudo-observations. arXiv:2503.05225.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> study = pr.simulation.run_study("2", n=200, tau=5, methods=["gee"], replicates=50, seed=1, n_jobs=1)
    """
    return run_with_looks(
        None, scenarios, n, tau, models, methods, replicates, alpha, threshold, seed, n_jobs, checkpoint, progress
    )


def run_with_looks(
    interim: InterimPlan | PosteriorLooks | None,
    scenarios: ScenarioOption | Iterable[ScenarioOption],
    n: int | Iterable[int],
    tau: float,
    models: str | Model | Iterable[str | Model],
    methods: MethodName | Method | Iterable[MethodName | Method],
    replicates: int,
    alpha: float,
    threshold: float,
    seed: Seed,
    n_jobs: int,
    checkpoint: FilePath | None,
    progress: bool | None,
) -> StudyResults:
    replicates = check_count("replicates", replicates, 2, MOST_REPLICATES)
    if check_count("n_jobs", n_jobs, least=-1024) == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for every core, not 0.")
    store = None if checkpoint is None else Checkpoint(checkpoint)
    with keep_cautions() as cautions:
        alpha, designs = check_alpha(alpha), read_scenarios(scenarios)
        for design in designs:
            warn_of_shifted_dropout(design)
    plan = Plan(
        scenarios=designs,
        sizes=list(dict.fromkeys(check_count("n", size, 2, MOST_SIMULATED_PATIENTS) for size in as_list("n", n))),
        models=read_models("models", models),
        methods=read_methods(methods),
        tau=read_tau(tau),
        alpha=alpha,
        threshold=check_number("threshold", threshold),
        seed=resolve_seed(store.seed if store and seed is None else seed),
        began_before_auto=store is not None and store.format == 1,
        interim=interim,
    )
    for model in plan.models:
        check_start(model._quantity, np.array([plan.tau]))
    if not plan.pairs():
        raise ValueError(f"There is nothing to run. {' '.join(plan.notes())}")
    warn_of(plan.ignored_clusters())
    if store:
        store.claim(plan)
        with keep_cautions() as of_checkpoint:
            _warn_of_older_estimates(plan, store.format)
        cautions += of_checkpoint
    batches = [
        _Batch(position, size, range(start, min(start + _BATCH, replicates)))
        for position in range(len(plan.scenarios))
        for size in plan.sizes
        for start in range(0, replicates, _BATCH)
    ]
    done = {batch: store and store.load(batch.name, batch.numbers.stop) for batch in batches}
    waiting = [batch for batch in batches if not done[batch]]
    with progress_bar(progress, sum(len(batch.numbers) for batch in waiting), "Simulating", " trials") as bar:
        for batch, records in _run_batches(plan, waiting, n_jobs):
            if store:
                store.save(batch.name, batch.numbers.stop, records)
            done[batch] = records
            bar.update(len(batch.numbers))
    rows = [
        {"scenario": plan.scenarios[batch.scenario].name, "n": batch.n, **record}
        for batch in batches
        for record in done[batch] or []
    ]
    frame = pd.DataFrame(rows)
    with keep_cautions() as of_scenarios:
        warn_if_always_alike(plan, frame)
    return tabulate(plan, frame, cautions + of_scenarios)


def _run_batches(plan: Plan, batches: list[_Batch], n_jobs: int) -> Iterator[tuple[_Batch, list[Record]]]:
    with _thread_pools().limit(limits=1):  # workers may be threads of this process: the limit is lifted last here
        warned = False
        for batch, records in _in_parallel(WorkerPlan(plan), batches, n_jobs if len(batches) > 1 else 1):
            if records is None and not warned:
                warned = True
                warn(
                    PseudoregWarning,
                    "A scenario, model or method is not the same in the workers as here, as when a function "
                    "reads a module's variable that was changed after import. The study runs in this process "
                    "instead. Pass n_jobs=1, or give the function all that it needs.",
                )
            yield batch, _replicates_of(plan, batch) if records is None else records


def _in_parallel(plan: WorkerPlan, batches: list[_Batch], n_jobs: int) -> Iterator[tuple[_Batch, list[Record] | None]]:
    import joblib

    tasks = [joblib.delayed(_run_batch)(plan, batch) for batch in batches]
    try:
        parallel, size = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1), max(len(tasks), 1)
    except ValueError:  # this back end returns nothing before the last, so it gets a few batches at a time
        parallel, size = joblib.Parallel(n_jobs, batch_size=1), 8 * joblib.effective_n_jobs(n_jobs)
    for start in range(0, len(tasks), size):
        yield from parallel(tasks[start : start + size])


def _run_batch(worker_plan: WorkerPlan, batch: _Batch) -> tuple[_Batch, list[Record] | None]:
    return batch, None if worker_plan.plan is None else _replicates_of(worker_plan.plan, batch)


def _replicates_of(plan: Plan, batch: _Batch) -> list[Record]:
    with _thread_pools().limit(limits=1):  # threaded BLAS rounds differently
        return run_replicates(plan, plan.scenarios[batch.scenario], batch.n, batch.numbers)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _warn_of_older_estimates(plan: Plan, version: int) -> None:
    def warn_if_any(labels: list[str], fault: str) -> None:
        if labels:
            finding = f"The checkpoint's replicates of {listing(labels)} are from a version that {fault}."
            warn(InferenceWarning, finding, "Name a new folder.")

    if version < 3:
        fault = "did not correct an effect under a link, nor a variance under delayed entry or a model of censoring"
        warn_if_any([model.label for model in plan.models if model._changed_in_format_3], fault)
    if version < 4:
        fault = "standardised under the propensity weights, which biases an effect if the propensity model is wrong"
        warn_if_any([model.label for model in plan.models if model._changed_in_format_4], fault)
    if version < 5:
        fault = "put a control prior on each trial's own patients, and moved the effect's default prior with it"
        warn_if_any([method.label for method in plan.methods if method.options.get("control_prior") is not None], fault)
