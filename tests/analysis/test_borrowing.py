"""Borrowing, against the conjugate normal mixture that the fixed weighting makes exact."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pseudoreg as pr

FORMULA = "Surv(rfstime, status) ~ hormon + meno"
FIXED = {"weighting": "fixed", "seed": 1}


@pytest.fixture
def model(gbsg):
    return pr.rmst(FORMULA, gbsg, tau=1825)


def conjugate(model, earlier, weight, above):
    """The borrowed part's posterior weight, and the chance of passing `above`, with a vague SD of 900."""
    fit = model.fit("HC2")
    estimate, variance = fit.params.iloc[1], fit.bse.iloc[1] ** 2
    means, variances = np.array([earlier[0], 0]), np.array([earlier[1], 900.0]) ** 2
    weights = np.array([weight, 1 - weight]) * stats.norm.pdf(estimate, means, np.sqrt(variances + variance))
    weights /= weights.sum()
    after = 1 / (1 / variances + 1 / variance)
    return weights[0], weights @ stats.norm.sf(above, after * (means / variances + estimate / variance), np.sqrt(after))


@settings(max_examples=15)
@given(st.floats(-3, 3), st.floats(0.05, 2), st.floats(0.01, 0.99))
@pytest.mark.slow
def test_the_prior_is_scipys_mixture_and_survives_a_pickle(estimate, se, weight):
    prior = pickle.loads(pickle.dumps(pr.borrowed_prior((estimate, se), weight=weight, vague_sd=5, between_sd=0.3)))
    parts = [stats.Normal(mu=estimate, sigma=np.hypot(se, 0.3)), stats.Normal(mu=0, sigma=5)]
    mixture, values = stats.Mixture(parts, weights=[weight, 1 - weight]), np.array([-4, 0.3, 6])
    assert_allclose([prior.pdf(values), prior.cdf(values)], [mixture.pdf(values), mixture.cdf(values)])
    assert_allclose(prior.ppf(mixture.cdf(values)), values, atol=1e-7)
    assert prior.std() == pytest.approx(mixture.standard_deviation())


@pytest.mark.parametrize("earlier", [(170, 45), (20, 40)])
def test_the_posterior_weight_and_probability(model, earlier):
    prior = pr.borrowed_prior(earlier, weight=0.6, vague_sd=900)
    fit = model.fit_bayes(effect_prior={"hormon": prior}, **FIXED)
    weight, chance = conjugate(model, earlier, 0.6, 90)
    found = fit.prob("hormon[T.yes]", above=90)
    assert found.value == pytest.approx(chance, abs=5 * found.mcse)
    assert fit.borrowed_weight.iloc[0] == pytest.approx(weight, abs=5 * np.sqrt(weight * (1 - weight) / 4000))
    text = " ".join(str(pickle.loads(pickle.dumps(fit)).summary()).split())
    assert f"0.6 × N({earlier[0]}, SD {earlier[1]}) borrowed" in text
    assert f"from 0.6 to {fit.borrowed_weight.iloc[0]:.3f}" in text


@pytest.mark.slow
@pytest.mark.parametrize(("earlier", "above", "is_gained"), [((170, 45), 90, True), ((20, 40), 40, False)])
def test_the_tipping_point(model, earlier, above, is_gained):
    table = pr.tipping_point(model, "hormon", earlier=earlier, vague_sd=900, above=above, **FIXED)
    expected = optimize.brentq(lambda weight: conjugate(model, earlier, weight, above)[1] - 0.975, 0, 1)
    assert table.turns_at == pytest.approx(expected, abs=5 * table.weight_mcse)
    assert table.weight_mcse < 0.04
    assert table.weight == (table.turns_at if is_gained else 0)
    chances = [conjugate(model, earlier, weight, above)[1] for weight in table.frame.index]
    np.testing.assert_array_less(abs(table.frame["prob"] - chances), 6 * table.frame["prob_mcse"])
    assert f"Tipping point, {table.turns_at:.2f}" in [
        text.get_text() for text in table.plot().axes[0].get_legend().get_texts()
    ]


@pytest.mark.parametrize(("above", "weight", "words"), [(0, 0, "at every weight"), (200, None, "at no weight")])
@pytest.mark.slow
def test_a_conclusion_that_never_turns(model, above, weight, words):
    table = pr.tipping_point(model, "hormon", earlier=(170, 45), vague_sd=900, above=above, draws=4000, **FIXED)
    assert (table.weight, table.turns_at) == (weight, None)
    assert f"never turns: it holds {words}" in table.notes[0]


@pytest.mark.slow
def test_worth_and_conflict_in_closed_form(model):
    priors = {"normal": stats.norm(-100, 30), "laplace": stats.laplace(0, 50), "t": stats.t(3, 0, 60)}
    table = pr.prior_sensitivity(model, "hormon", priors=priors, **FIXED)
    estimate, se = model.fit().params.iloc[1], model.fit().bse.iloc[1]
    assert table.frame.index.tolist() == ["Default", *priors]
    assert_allclose(table.frame["worth"][1:], 686 * se**2 * np.array([1 / 30**2, 1 / 50**2, 4 / 6 / 60**2]), rtol=0.01)
    assert table.frame.loc["normal", "p_conflict"] == pytest.approx(
        2 * stats.norm.sf(estimate, -100, np.hypot(30, se)), rel=0.01
    )
    expected = model.fit_bayes(effect_prior={"hormon": priors["t"]}, **FIXED).prob("hormon[T.yes]", above=0)
    assert table.frame.loc["t", "prob"] == expected.value
    assert len(pr.plots.forest(table).axes[0].get_yticks()) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "options"),
    [(pr.rmst, {"link": "log"}), (pr.rmst, {"cause": 1}), (pr.survival, {}), (pr.survival, {"link": "cloglog"})],
)
def test_borrowing_from_a_twin_halves_the_variance_of_every_quantity(gbsg, tmp_path, build, options):
    model = build(FORMULA, gbsg, tau=1825, **options)
    earlier = model.fit("HC2").contrast("hormon[T.yes]", exponentiate="link" in options)
    se, prior = model.fit("HC2").bse.iloc[1], pr.borrowed_prior(earlier)
    assert model.fit_bayes(effect_prior={"hormon": prior}, **FIXED).bse.iloc[1] == pytest.approx(se / 2**0.5, rel=0.06)
    assert pr.tipping_point(model, "hormon", earlier=earlier, vague_sd=10 * se, draws=4000, **FIXED).weight == 0
    path = pr.report(
        model, treatment="hormon", priors={"twin": prior}, sections="priors", path=tmp_path / "r.html", seed=1
    )
    assert "under each prior" in path.read_text("utf-8")


def test_slips_in_a_borrowed_prior(gbsg, model):
    with pytest.raises(ValueError, match="from 0 to 1.*weight=0.5"):
        pr.borrowed_prior((90, 40), weight=50, vague_sd=900)
    with pytest.raises(ValueError, match="vague_sd=800"):
        pr.borrowed_prior((90, 40), weight=0.5)
    with pytest.raises(ValueError, match="one effect"):
        pr.borrowed_prior(model.fit().contrast(model.exog_names[:2]))
    with pytest.raises(ValueError, match="borrowed from the ratio"):
        model.fit_bayes(
            effect_prior={"hormon": pr.borrowed_prior(model.fit().treatment_effect("hormon", scale="ratio"))}
        )
    shorter = pr.rmst(FORMULA, gbsg, tau=1500).fit().treatment_effect("hormon")
    with pytest.warns(pr.PriorConflictWarning, match="at tau=1500, but this model"):
        model.fit_bayes(effect_prior={"hormon": pr.borrowed_prior(shorter)}, **FIXED)


@pytest.mark.parametrize(("days_per_unit", "earlier"), [(1, (0.3, 0.12)), (365, (110, 45))])
@pytest.mark.slow
def test_a_prior_in_the_wrong_unit_is_warned_of_even_among_others(gbsg, days_per_unit, earlier):
    model = pr.rmst(FORMULA, gbsg.assign(rfstime=gbsg["rfstime"] / days_per_unit), tau=1825 / days_per_unit)
    priors = {"earlier": pr.borrowed_prior(earlier, weight=0.5, vague_sd=900)}
    with pytest.warns(pr.PriorConflictWarning, match="wrong unit"):
        assert "wrong unit" in " ".join(pr.prior_sensitivity(model, "hormon", priors=priors, **FIXED).notes)


@pytest.mark.slow
def test_an_effect_is_never_borrowed_the_wrong_way_round(model):
    priors = {"twin": pr.borrowed_prior(model.fit().treatment_effect("hormon", reference="yes"))}
    with pytest.raises(ValueError, match="no vs yes, which runs the other way"):
        pr.prior_sensitivity(model, "hormon", priors=priors, **FIXED)
    frame = pr.prior_sensitivity(model, "hormon", priors=priors, reference="yes", **FIXED).frame
    assert_allclose(frame["estimate"], -model.fit().params.iloc[1], atol=0.1 * frame["se"].max())


@pytest.mark.slow
def test_a_table_of_ratios_says_that_its_priors_are_for_the_difference(model):
    options = {"scale": "ratio", "draws": 2000, **FIXED}
    sensitivity = pr.prior_sensitivity(model, "hormon", priors={"sceptical": stats.norm(0, 100)}, **options)
    tipping = pr.tipping_point(model, "hormon", earlier=(150, 60), vague_sd=900, **options)
    for table in (sensitivity, tipping):
        assert any("for the difference in RMST, not for the ratio" in note for note in table.notes)


@pytest.mark.slow
def test_a_table_borrowed_for_another_pair_of_the_same_arms_is_warned_of(gbsg):
    gbsg["arm"] = np.array(["a", "b", "c"])[gbsg.index % 3]
    formula = "Surv(rfstime, status) ~ arm"
    prior = pr.borrowed_prior(pr.rmst(formula, gbsg.query("arm != 'b'"), tau=1825).fit().treatment_effect("arm"))
    model = pr.rmst(formula, gbsg, tau=1825)
    assert "Warning" not in str(model.fit_bayes(effect_prior={"arm": {"c": prior}}, **FIXED).summary())
    with pytest.warns(pr.PriorConflictWarning, match="'arm: b vs a' is borrowed from another comparison, c vs a"):
        fit = model.fit_bayes(effect_prior={"arm": prior}, **FIXED)
    assert any("another comparison" in note for note in fit.treatment_effect("arm").notes)
