"""The protocol's section, and the report of a monitored trial."""

import pytest
from scipy import stats

import pseudoreg as pr
from pseudoreg import simulation as sim
from pseudoreg.sequential import BayesDesign, Design, cut, monitor

CONTROL = sim.Weibull.from_median(12)
SCENARIO = sim.Scenario(control=CONTROL, experimental=CONTROL.times(0.5), accrual=36, duration=54, block_size=4)


def test_a_bayesian_size_states_its_assumptions_rules_priors_and_chances(text):
    history = pr.borrowed_prior((11, 0.7), weight=0.8, vague_mean=11, vague_sd=6.5)
    draft = BayesDesign([1], control_prior=history)
    size = sim.sample_size(SCENARIO, tau=18, design=draft, type_i_error=0.025, control_means=[11, 12])
    page = text(size, time_unit="months")
    for said in (f"{size.n} patients", f"at least {size.design.success[0][0]:.12g}", "blocks of 4", pr.__version__):
        assert said in page
    for said in ("effective sample size", "Operating characteristics", "Figure 1", "with the seed"):
        assert said.lower() in page.lower()
    assert "pr." not in page


def test_a_frequentist_size_and_bare_designs(text):
    design = Design([0.7, 1], futility="obrien_fleming")
    size = sim.sample_size(SCENARIO, tau=18, design=design)
    assert f"{size.n} patients" in text(size)
    assert f"{design.efficacy_bounds[0]:.3f}" in text(design)
    assert "at least 0.99 that the effect is above 0" in text(BayesDesign([0.5, 1], success=0.99))
    with pytest.raises((TypeError, ValueError), match="subgroups"):
        text(design, subgroups=["sex"])


@pytest.mark.few_events
def test_a_monitored_report_opens_with_the_decision_and_has_the_designs_prior(text):
    model = pr.rmst("Surv(time, event) ~ A", SCENARIO.sample(600, seed=1), tau=18, treatment="A")
    monitoring = monitor([None, model], BayesDesign([0.5, 1], success=0.8, effect_prior=stats.norm(1, 2)), seed=1)
    page = text(model, include=monitoring, sections=["result", "effects", "posterior"])
    assert page.index("At the final analysis (look 2), the trial met its rule for success") < page.index("Results")
    assert f"Bayesian estimate was {monitoring.frame['estimate'][2]:.2f}" in page
    early = monitor([model], Design([0.5, 1]), information=2 * model.fit().bse["A"] ** -2)
    assert "At look 1 of 2, the decision was to" in text(model, include=early, sections=["result"])


def test_a_simulation_of_another_design_is_refused(text):
    size = sim.sample_size(SCENARIO, tau=18, design=BayesDesign([1], success=0.9), type_i_error=0.025)
    run = {"n": size.n, "tau": 18, "replicates": 2, "seed": 1, "n_jobs": 1, "progress": False}
    assert "Simulated operating" in text(size, include=sim.power(SCENARIO, design=size.design, **run))
    with pytest.raises(ValueError, match=r"design=size\.design"):
        text(size, include=sim.power(SCENARIO, design=BayesDesign([1], success=0.9), **run))


@pytest.mark.few_events
def test_the_decision_names_its_claim_and_says_when_the_results_are_from_other_data(text):
    data = SCENARIO.sample(300, seed=1, entry=True)
    data["arm"] = data["A"].map({0: "Placebo", 1: "Active"})
    model = pr.rmst("Surv(time, event) ~ arm", data, tau=12, treatment="arm", reference="Placebo")
    design = BayesDesign([0.6, 1], success={-1: 0.99})
    monitoring = monitor([cut(model, at=30, entry="entry")], design, seed=1)
    page = text(model, include=monitoring, time_unit="months", labels={"Active": "vaccine"}, sections=["result"])
    for said in ("non-inferiority of vaccine to Placebo", "margin of −1 month", "from other data", "Patients, vaccine"):
        assert said in page
    with pytest.warns(pr.InferenceWarning, match="reference='Placebo'"):
        monitor([pr.rmst("Surv(time, event) ~ arm", data, tau=12, treatment="arm")], Design([1]))
