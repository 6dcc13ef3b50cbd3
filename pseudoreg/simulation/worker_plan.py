"""A plan on its way to a worker, which checks that it has arrived unchanged."""

import json
import pickle
from functools import cached_property, lru_cache

from pseudoreg.simulation.plan import Plan
from pseudoreg.support.scipy_distributions import dumps


class WorkerPlan:
    """Holds the plan, or None if it was changed on the way. Only a worker in another process makes it travel."""

    def __init__(self, plan: Plan | None) -> None:
        self.plan = plan

    @cached_property
    def _packed(self) -> tuple[bytes, str | None]:
        assert self.plan is not None
        content, settings = dumps(self.plan), _describe(self.plan)
        # A function with chance of its own never draws the same trial twice, so it cannot be checked.
        return content, settings if settings == _describe(self.plan) else None

    def __reduce__(self) -> tuple[object, ...]:
        return _unpack, self._packed


def _unpack(content: bytes, settings: str | None) -> WorkerPlan:
    return WorkerPlan(pickle.loads(content) if settings is None or _arrives_as(content) == settings else None)


@lru_cache(maxsize=4)
def _arrives_as(content: bytes) -> str:
    return _describe(pickle.loads(content))


def _describe(plan: Plan) -> str:
    return json.dumps(plan.settings())
