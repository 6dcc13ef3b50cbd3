"""Imports run one way, and each outside library stays in its place."""

import ast
import re
from configparser import ConfigParser
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pseudoreg

ROOT = Path(pseudoreg.__file__).parent
PROJECT = Path(__file__).parent.parent
LAYERS = [
    {"exceptions"},
    {"notes"},
    {"support"},
    {"frames", "output", "datasets"},
    {"formula"},
    {"data"},
    {"pseudo"},
    {"equations"},
    {"bayes"},
    {"regression"},
    {"effects"},
    {"results"},
    {"models"},
    {"comparators"},
    {"analysis"},
    {"plots", "sequential"},
    {"simulation"},
    {"reporting"},
    {"qualification"},
    {"__init__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


@cache
def imports():
    return list(find_imports())


@cache
def trees():
    return {path: ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")}


def find_imports():
    for path, whole in trees().items():
        at_run_time = [n for n in whole.body if not (isinstance(n, ast.If) and ast.unparse(n.test) == "TYPE_CHECKING")]
        for node in ast.walk(ast.Module(at_run_time, [])):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from (
                    (path.relative_to(ROOT).with_suffix("").parts, (prefix + a.name).split(".")) for a in node.names
                )


def test_no_layer_imports_a_higher_one():
    own = {(source[0], target[1]) for source, target in imports() if target[0] == "pseudoreg"}
    assert [pair for pair in own if RANK[pair[1]] > RANK[pair[0]]] == []
    assert [pair for pair in own if pair[0] != pair[1] and pair[::-1] in own] == []


def test_no_circle_of_imports_among_the_files():
    files = {".".join(source) for source, _ in imports()}
    needs = {name: set() for name in files}
    for source, target in imports():
        if target[0] == "pseudoreg":
            named = [".".join(target[1:]), ".".join(target[1:-1]), ".".join([*target[1:-1], "__init__"])]
            needs[".".join(source)].update([name for name in named if name in files - {"__init__"}][:1])
    assert len(list(TopologicalSorter(needs).static_order())) == len(files)


def test_each_file_has_a_name_of_its_own_and_none_is_named_like_a_test():
    names = [path.stem for path in ROOT.rglob("[a-z]*.py")]
    assert len(set(names)) == len(names)
    assert [name for name in names if re.search(r"^test_|_tests?$", name)] == []


def test_libraries_stay_in_their_places():
    def users(library):
        return {source for source, target in imports() if target[0] == library}

    assert {source[0] for source in users("patsy")} == {"formula"}
    assert users("emcee") == {("bayes", "walkers"), ("bayes", "mixture_move")}
    assert users("matplotlib") == {("output", "figure"), ("output", "fonts")}


def test_no_folder_reads_a_private_attribute_of_another():
    defined, read = set(), set()
    for path, tree in trees().items():
        folder = path.relative_to(ROOT).parts[0].replace("results", "models")  # a model and its results know each other
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)):
                defined.add((folder, getattr(node, "name", None) or node.id))
            elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr) and ast.unparse(node.value) != "sys":
                (defined if isinstance(node.ctx, ast.Store) else read).add((folder, node.attr))
                if folder in ("analysis", "reporting"):
                    assert ast.unparse(node.value) == "self", f"{path.name} reads {ast.unparse(node)}"
    of_python_docx = {("output", name) for name in ("_p", "_r", "_tc", "_tr", "_inline", "_remove_rFonts")}
    of_named_tuples = {pair for pair in read if pair[1] == "_replace"}  # public, despite its name
    assert read - defined - of_named_tuples == of_python_docx


def test_no_module_or_import_is_marked_private():
    """What docs/api.rst does not list is private, so no file needs an underscore to say so."""
    assert [path.name for path in ROOT.rglob("_[a-z]*.py")] == []
    assert [target for _, target in imports() if target[0] == "pseudoreg" and re.match("_[a-zA-Z]", target[-1])] == []


def test_only_the_links_and_the_quantities_know_which_they_are():
    for path in ROOT.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert not re.search(r'[=!]= "(identity|log)"|isinstance\(.*\b(Log|Identity|RMST|TimeLost)\)', text), path.name


def test_the_older_set_in_ci_is_the_floors():
    setup = ConfigParser()
    setup.read(PROJECT / "setup.cfg")
    floors = setup["options"]["install_requires"].split() + setup["options.extras_require"]["arviz"].split()
    pinned = (PROJECT / ".ci" / "older-versions.txt").read_text().split()
    assert sorted(pinned) == sorted(floor.replace(">=", "==") for floor in floors)
