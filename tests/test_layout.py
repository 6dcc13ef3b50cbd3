"""Imports run one way, and each outside library stays in its place."""

import ast
from configparser import ConfigParser
from pathlib import Path

import pseudoreg

ROOT = Path(pseudoreg.__file__).parent
PROJECT = Path(__file__).parent.parent
LAYERS = [
    {"_typing", "_version", "exceptions"},
    {"_options", "_files", "_progress", "_scipy", "units"},
    {"data", "datasets", "output"},
    {"jackknife", "life_table", "equations", "satterthwaite"},
    {"bayes"},
    {"estimates"},
    {"models", "comparators"},
    {"analysis", "simulation"},
    {"plots"},
    {"__init__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def imports():
    for path in ROOT.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from (
                    (path.relative_to(ROOT).with_suffix("").parts, (prefix + a.name).split(".")) for a in node.names
                )


def test_no_layer_imports_a_higher_one():
    own = {(source[0], target[1]) for source, target in imports() if target[0] == "pseudoreg"}
    assert [pair for pair in own if RANK[pair[1]] > RANK[pair[0]]] == []
    assert [pair for pair in own if pair[0] != pair[1] and pair[::-1] in own] == []


def test_libraries_stay_in_their_places():
    def users(library):
        return {source for source, target in imports() if target[0] == library}

    assert {source[0] for source in users("patsy")} == {"data"}
    assert users("emcee") == {("bayes", "walkers")}
    assert users("matplotlib") == {("output", "figure")}


def test_the_older_set_in_ci_is_the_floors():
    setup = ConfigParser()
    setup.read(PROJECT / "setup.cfg")
    floors = setup["options"]["install_requires"].split() + setup["options.extras_require"]["arviz"].split()
    pinned = (PROJECT / ".ci" / "older-versions.txt").read_text().split()
    assert sorted(pinned) == sorted(floor.replace(">=", "==") for floor in floors)
