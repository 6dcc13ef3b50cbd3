import numpy as np
import pytest
from hypothesis import settings

import pseudoreg as pr

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def veteran():
    return pr.datasets.load_veteran()


@pytest.fixture
def pbc():
    return pr.datasets.load_pbc()


@pytest.fixture
def gbsg():
    return pr.datasets.load_gbsg()


@pytest.fixture
def trial():
    """200 patients of the paper's scenario 5, in years, with a text arm and a site."""
    data = pr.simulation.scenario("5").sample(200, seed=1)
    rng = np.random.default_rng(1)
    return data.assign(
        arm=np.where(data["A"] == 1, "new", "control").astype(object),
        age=rng.integers(40, 80, len(data)),
        site=rng.choice(["north", "south", "west"], len(data)).astype(object),
    )


@pytest.fixture
def clustered():
    """60 clusters of unequal size, with their rows shuffled."""
    from dataclasses import replace

    from scipy import stats

    design = replace(pr.simulation.scenario("5"), cluster_size=stats.randint(1, 14), frailty=0.5)
    return design.sample(60, seed=2).sample(frac=1, random_state=2)
