"""The manual shows what its examples print today, in reST that a git host can draw."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest

import pseudoreg as pr

DOCS = Path(__file__).parent.parent / "docs"
PAGES = sorted(DOCS.glob("*.rst"))
NUMBER = r"-?\d+(?:\.\d+)?"


def words(text):
    return re.findall("[A-Za-z]+", text)


def figures_and_slack(text, is_random):
    """A last digit may round the other way. Another machine's draws may differ by Monte Carlo error."""
    for line in text.splitlines():
        numbers = re.findall(NUMBER, line)
        largest = max((abs(float(number)) for number in numbers), default=0)
        for number in numbers:
            last_digit = 10.0 ** -len(number.partition(".")[2]) if "." in number else 0
            yield float(number), 1.1 * last_digit + is_random * 0.06 * max(largest, 1)


@pytest.mark.slow
@pytest.mark.exact
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_page_is_current(page, monkeypatch):
    monkeypatch.syspath_prepend(DOCS)
    remedy, is_random = f"Run: python docs/refresh.py {page.stem}", False
    for part, shown, figures in importlib.import_module("refresh").remade(page):
        is_random |= "seed" in (part["code"] or "")
        assert words(shown) == words(part["shown"]), remedy
        expected, slack = np.reshape(list(figures_and_slack(part["shown"], is_random)), (-1, 2)).T
        assert (abs(np.array(re.findall(NUMBER, shown), float) - expected) <= slack).all(), remedy
        assert all((DOCS / "figures" / name).exists() for name in figures), remedy


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.stem not in ("api", "index")], ids=lambda page: page.stem
)
def test_the_page_is_plain_rest(page):
    text = page.read_text(encoding="utf-8")
    assert set(re.findall(r"^ *\.\. ([\w-]+)::", text, re.MULTILINE)) <= {
        "code-block",
        "csv-table",
        "image",
        "list-table",
    }
    assert not re.search(r":\w+:`", text)
    assert all((DOCS / target).exists() for target in re.findall(r"<(\w+\.rst)>`_", text))


def test_the_readme_links_to_every_page_and_no_other():
    linked = re.findall(r"<docs/(\w+\.rst)>`_", (DOCS.parent / "README.rst").read_text(encoding="utf-8"))
    assert set(linked) == {page.name for page in PAGES}


def test_the_figures_are_those_that_the_pages_show():
    text = "".join(page.read_text(encoding="utf-8") for page in [*PAGES, DOCS.parent / "README.rst"])
    assert set(re.findall(r"figures/(\w+\.png)", text)) == {path.name for path in (DOCS / "figures").glob("*.png")}


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (?:pseudoreg\.)?(\w+)", (DOCS / "api.rst").read_text("utf-8"), re.MULTILINE)
    assert set(pr.__all__) - set(listed) == {"__version__"}
