"""What the user's own functions do in a study. One can change under the same name, so it is known by its output."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import collect_warnings, warn
from pseudoreg.simulation.choices import Model
from pseudoreg.simulation.plan import AnyScenario, Plan
from pseudoreg.simulation.scenarios import CustomScenario

_MOST_TRIALS, _MOST_PATIENTS, _TRIALS_FOR_A_FORMULA = 100, 200_000, 3


def checksums(plan: Plan) -> dict[str, list[float | None]]:
    """For each scenario that is a function, and each model that may call one: a number from each of some trials."""
    sums = {}
    for scenario in plan.scenarios:
        if isinstance(scenario, CustomScenario):
            sums[f"the scenario {scenario.name!r}"] = list(_of_trials(plan, partial(_drawn, scenario), _MOST_TRIALS))
        for model in (model for model in plan.models if "eval_env" in model.options):
            name = f"the model {model.label!r}, in {scenario.name!r}"
            sums[name] = list(_of_trials(plan, partial(_as_read, scenario, model), _TRIALS_FOR_A_FORMULA))
    return sums


def are_the_same(first: list[float | None], second: list[float | None]) -> bool:
    """But for the rounding, in which processors differ."""
    one, other = np.array(first, float), np.array(second, float)
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=1e-9, equal_nan=True)


def warn_if_always_alike(plan: Plan, records: pd.DataFrame) -> None:
    """The estimates then vary by a sampler's noise at most."""
    for scenario in plan.scenarios:
        own = records[records["scenario"] == scenario.name]
        if not isinstance(scenario, CustomScenario) or "estimate" not in own:
            continue
        analyses = own.groupby(["n", "model", "method", "target"])
        is_alike = (analyses["estimate"].std() < 0.05 * analyses["se"].mean()) & (analyses.size() >= 5)
        if len(is_alike) and is_alike.all():
            warn(
                InferenceWarning,
                "The scenario {name!r} seems to draw the same trial every time, so its replicates are all one.",
                "Draw from the generator that the function is given, and set no seed inside it.",
                name=scenario.name,
            )


def _of_trials(plan: Plan, table_of: Callable[[int, int], pd.DataFrame], most: int) -> Iterator[float | None]:
    for n in plan.sizes:
        for seed in range(min(most, max(_MOST_PATIENTS // n, 1))):
            yield _checksum(partial(table_of, n, seed))


def _drawn(scenario: AnyScenario, n: int, seed: int) -> pd.DataFrame:
    return scenario.sample(n, seed=seed)


def _as_read(scenario: AnyScenario, model: Model, n: int, seed: int) -> pd.DataFrame:
    trial = model._specification(scenario.sample(n, seed=seed)).trial
    others = [part.matrix for part in (trial.censoring, trial.confounders) if part]
    return pd.DataFrame(np.column_stack([trial.exog, trial.outcome.time, trial.outcome.counted, *others]))


def _checksum(make: Callable[[], pd.DataFrame]) -> float | None:
    try:
        with collect_warnings():
            frame = make()
    except MemoryError:
        raise
    except Exception:  # the study records such failures one by one
        return None
    columns = [
        column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "fiub" else pd.factorize(column)[0]
        for _, column in frame.items()
    ]
    values = np.arcsinh(np.nan_to_num(np.concatenate(columns), nan=-0.5))
    return float(values @ np.sin(np.arange(1, len(values) + 1)))
