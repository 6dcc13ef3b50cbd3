import gc
import io
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import settings
from scipy import stats

import pseudoreg as pr
from pseudoreg.reporting import pictures

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=8)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--reseed", type=int, default=0, help="Change every seed, to find tests that pass by luck.")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("few_events"):
            item.add_marker(pytest.mark.filterwarnings("ignore::pseudoreg.ShortIntervalWarning"))


def pytest_collection_finish():
    gc.freeze()  # the libraries are loaded, and no later collection of garbage need walk through them


@pytest.fixture(autouse=True)
def reseed(request, monkeypatch):
    """Under --reseed, every seed gives other random numbers. The example trials below stay as they are."""
    shift, make_generator = request.config.getoption("--reseed"), np.random.default_rng
    if not shift or request.node.get_closest_marker("exact"):
        return
    _trial(), _clustered()

    def shifted(seed=None):
        if seed is None or isinstance(seed, np.random.Generator):
            return make_generator(seed)
        return make_generator([shift, make_generator(seed).integers(2**62)])

    monkeypatch.setattr(np.random, "default_rng", shifted)


@pytest.fixture(autouse=True)
def coarse_pictures(request, monkeypatch):
    """Only the tests of the pages and of the manual need a report's pictures sharp, and those of its text need none."""
    if request.path.name in ("test_pages.py", "test_example_report.py", "test_manual.py"):
        return
    monkeypatch.setattr(pictures, "_DPI", 36)
    if "text" in request.fixturenames or request.path.parent.name != "reporting":
        monkeypatch.setattr(pictures, "_as_png", lambda figure: _any_png())


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@cache
def _any_png():
    from matplotlib.figure import Figure

    content = io.BytesIO()
    Figure(figsize=(4, 3)).savefig(content, format="png", dpi=36)
    return content.getvalue()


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
    return _trial().copy()


@pytest.fixture
def clustered():
    """60 clusters of unequal size, with their rows shuffled."""
    return _clustered().copy()


@cache
def _trial():
    data = pr.simulation.scenario("5").sample(200, seed=1)
    rng = np.random.default_rng(1)
    return data.assign(
        arm=np.where(data["A"] == 1, "new", "control").astype(object),
        age=rng.integers(40, 80, len(data)),
        site=rng.choice(["north", "south", "west"], len(data)).astype(object),
    )


@cache
def _clustered():
    design = replace(pr.simulation.scenario("5"), cluster_size=stats.randint(1, 14), frailty=0.5)
    return design.sample(60, seed=2).sample(frac=1, random_state=2)
