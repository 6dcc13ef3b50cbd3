"""What ``help`` shows: signatures that can be read, and examples that run."""

import doctest
import inspect

import pytest

import pseudoreg as pr


def public_callables():
    for module in (pr, pr.plots, pr.sequential, pr.simulation, pr.comparators, pr.datasets):
        for member in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(member):
                yield member
            elif inspect.isclass(member) and not issubclass(member, Exception):
                methods = [method for name, method in inspect.getmembers(member, inspect.isfunction) if name[0] != "_"]
                yield from (each for each in (member, *methods) if each.__module__.startswith("pseudoreg"))


PUBLIC = {f"{member.__module__}.{member.__qualname__}": member for member in public_callables()}
WITH_EXAMPLES = [name for name, member in PUBLIC.items() if ">>>" in (member.__doc__ or "")]


def test_every_signature_is_short_and_names_no_private_type():
    signatures = {name: str(inspect.signature(member)) for name, member in PUBLIC.items()}
    assert [name for name, text in signatures.items() if len(text) > 900 or "._" in text or "_Supports" in text] == []


def test_the_main_functions_have_examples_and_references():
    model = pr.PseudoRMST
    for function in (pr.rmst, pr.survival, pr.pseudo_rmst, model.fit, model.fit_bayes, pr.sequential.monitor):
        assert {"Examples", "References"} <= set(inspect.getdoc(function).splitlines())


@pytest.mark.slow
@pytest.mark.exact
@pytest.mark.parametrize("name", [name for name in WITH_EXAMPLES if not name.endswith(".validate")])  # test_validate.py
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 1) == (0, True)
