"""A note is a value, which is worded for the programmer or for a reader and is never parsed back."""

import inspect
import pickle

import pytest

import pseudoreg as pr
from pseudoreg.notes import Caution, Levels, Names, Note, Tau, once_each


class Shouting:
    name = coefficient = staticmethod(str.upper)

    def level(self, column, value):
        return f"<{value}>"

    def time(self, moment):
        return f"{moment:.0f} years"


def test_the_programmer_gets_the_remedy_and_the_reader_their_own_words():
    facts = {"name": Names("CSF tau {0}"), "tau": Tau(5), "where": Levels(["arm"], [["a"], ["b"]])}
    note = Note("{name} is sparse at {tau} for {where}.", "Pass strata={name}.", **facts)
    assert note == "'CSF tau {0}' is sparse at tau=5 for arm = 'a', 'b'. Pass strata='CSF tau {0}'."
    assert note.for_reader(Shouting()) == "CSF TAU {0} is sparse at τ = 5 years for ARM = <a> or <b>."


def test_a_caution_keeps_its_parts_through_a_pickle():
    caution = Caution(pr.DataWarning, "{name} is odd.", "Look.", fits=["GEE"], name=Names("x"))
    again = pickle.loads(pickle.dumps(caution))
    assert (again, again.kind, again.for_reader(Shouting())) == (caution, pr.DataWarning, "X is odd.")


def test_cautions_that_differ_in_their_fits_and_figures_alone_are_one():
    def caution(name, p, fit):
        return Caution(pr.CensoringWarning, "It depends on {name} (p = {p}).", fits=[fit], name=Names(name), p=p)

    merged = once_each([caution("x", 0.01, "GEE"), caution("x", 0.02, "GMM"), caution("z", 0.01, "GEE")])
    assert merged == ["Warning, GEE; GMM: It depends on 'x' (p = 0.01).", "Warning, GEE: It depends on 'z' (p = 0.01)."]


@pytest.mark.parametrize("function", [pr.rmst, pr.survival, pr.rmst_curve, pr.report, pr.compare_methods])
def test_help_shows_the_shared_options_and_a_slip_is_answered(function):
    parameters = inspect.signature(function).parameters
    assert (parameters["strata"].default, parameters["missing"].default) == (None, "drop")
    assert next(iter(parameters)) == "formula"
    with pytest.raises(TypeError, match="Did you mean 'strata'"):
        function("Surv(t, e) ~ 1", {}, stratum="x")
