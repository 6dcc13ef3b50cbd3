"""One replicate's patients, drawn when they are first needed."""

import zlib
from functools import cached_property

import numpy as np
import pandas as pd

from pseudoreg.simulation.other_effects import DrawnEffects
from pseudoreg.simulation.plan import AnyScenario, Plan
from pseudoreg.simulation.scenarios import Scenario
from pseudoreg.support.types import Array


class SimulatedTrial:
    def __init__(self, plan: Plan, scenario: AnyScenario, n: int, number: int) -> None:
        self._plan, self.scenario, self.n, self.number = plan, scenario, n, number

    def seed(self, *labels: str) -> np.random.SeedSequence:
        """From names, not positions, so that a result does not depend on what else is in the study."""
        keys = [zlib.crc32(label.encode()) for label in (self.scenario.name, *labels)]
        return np.random.SeedSequence(self._plan.seed, spawn_key=(self.n, self.number, *keys))

    @cached_property
    def data(self) -> pd.DataFrame:
        if isinstance(self.scenario, Scenario):
            return pd.DataFrame(self.columns)
        # A copy, since the user's function may fill the same table again before this one is read.
        return self.scenario.sample(self.n, seed=self.seed()).copy()

    @cached_property
    def columns(self) -> dict[str, Array]:
        if isinstance(self.scenario, Scenario):
            return self._drawn[0]
        return {name: values.to_numpy() for name, values in self.data.items()}

    @cached_property
    def is_plain(self) -> bool:
        """Whether its `columns` are all that there is to its table, so that they can join a batch unchanged."""
        if isinstance(self.scenario, Scenario):
            return True
        # Single precision is read as the decimals that were typed, so it is not plain.
        are_numbers = all(kind in (np.float64, np.int64, np.int32, np.bool_) for kind in self.data.dtypes)
        return are_numbers and self.data.columns.is_unique and self.data.index.names == [None]

    @property
    def entry(self) -> Array:
        """Each patient's calendar time of entry."""
        if isinstance(self.scenario, DrawnEffects):
            return self.scenario.entry_and_effect(self.n, self.seed())[0]
        return self._drawn[1]

    @property
    def own_effect(self) -> float | None:
        """Its true effect, if that was drawn for it alone."""
        if isinstance(self.scenario, DrawnEffects):
            return self.scenario.entry_and_effect(self.n, self.seed())[1]
        return None

    @cached_property
    def tau(self) -> float:
        """The study's, or the least of the arms' longest times. Interim looks must all be at the study's."""
        if self._plan.interim is not None:
            return self._plan.tau
        columns = self.columns if self.is_plain else self.data
        in_control, time = np.asarray(columns["A"] == 0), np.asarray(columns["time"], float)
        longest = [np.fmax.reduce(time[rows]) for rows in (in_control, ~in_control) if rows.any()]
        return float(min(self._plan.tau, *longest))

    @cached_property
    def _drawn(self) -> tuple[dict[str, Array], Array]:
        assert isinstance(self.scenario, Scenario)
        return self.scenario._sample_with_entry(self.n, self.seed())
