"""That each figure gets the right sign, side and level: against closed forms, and by turning benefit into harm."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pseudoreg as pr
from pseudoreg.notes import collect_warnings
from pseudoreg.sequential import Design, cut, monitor

pytestmark = pytest.mark.few_events
QUICK = settings.get_profile("quick")


def drawn(seed, n=400, ratio=0.6):
    rng, arm = np.random.default_rng(seed), np.arange(n) % 2
    time, end = rng.exponential(4 / ratio**arm), rng.uniform(1, 16, n)
    frame = pd.DataFrame({"t": np.minimum(time, end), "e": 1 * (time <= end), "arm": arm, "x": rng.normal(size=n)})
    return frame.assign(s=np.arange(n) // 2 % 2, entered=rng.uniform(0, 6, n), left=lambda d: (d.e == 0) & (d.t < 3))


def assert_mirrored(kept, lost):
    assert_allclose(lost[["estimate", "lower", "upper"]], -kept[["estimate", "upper", "lower"]], rtol=1e-6)
    same = kept.filter(regex="^(se|z|p_|pvalue|fraction|conditional|predictive)").columns
    assert_allclose(lost[same], kept[same], rtol=1e-6, atol=1e-12)
    assert lost.filter(["verdict", "decision"]).equals(kept.filter(["verdict", "decision"]))


@settings(QUICK)
@given(st.integers(0, 10**6), st.sampled_from([pr.rmst, pr.survival]), st.sampled_from(["robust", "score"]))
def test_turning_benefit_into_harm_mirrors_every_result(seed, build, cov_type):
    """With one cause, the time lost is τ less the RMST, and the incidence is 1 less the survival."""
    data, results = drawn(seed), []
    for sign, cause in ((1, None), (-1, 1)):
        model, margin = build("Surv(t, e) ~ arm + x", data, tau=4, treatment="arm", cause=cause), -0.05 * sign
        with collect_warnings():
            effect = model.fit(cov_type).treatment_effect(margin=margin)
            information = effect.frame["se"].item() ** -2
            look = monitor([cut(model, at=5.5, entry="entered")], Design([1]), information=information, margin=margin)
            tables = [
                effect,
                look.adjusted,
                pr.subgroup_effects(model, by="s", cov_type=cov_type),
                pr.compare_endpoints({"One": model}, margin=margin, adjust="sequence", cov_type=cov_type),
                pr.meta_analysis([effect, (0.2 * sign, 0.1)], between_sd=0.1),
            ]
        repeated = look.frame.rename(columns={"repeated_lower": "lower", "repeated_upper": "upper"})
        results.append([repeated, *(table.frame for table in tables)])
    for kept, lost in zip(*results, strict=True):
        assert_mirrored(kept, lost)


def test_a_stop_at_the_first_look_needs_no_adjustment_in_either_direction():
    design = Design([0.5, 1])
    for sign in (1, -1):
        table = monitor([(sign * 2.0, 0.5)], design, information=8, more_is_better=sign > 0)
        row, adjusted = table.frame.iloc[0], table.adjusted.frame.iloc[0]
        assert_allclose(adjusted, [sign * 2, sign * 2 - 0.979982, sign * 2 + 0.979982, stats.norm.sf(4)], rtol=1e-4)
        # The bound of gsDesign, and not 1.96.
        assert_allclose(row[["repeated_lower", "repeated_upper"]].tolist(), sign * 2 + 2.962588 * np.array([-0.5, 0.5]))


def test_a_later_stop_draws_the_estimate_towards_no_effect_in_either_direction():
    def adjusted(sign):
        looks = [(sign * 0.9, 0.5), (sign * 1.1, 8**-0.5)]
        return monitor(
            looks, Design([0.5, 1], efficacy="pocock"), information=8, more_is_better=sign > 0
        ).adjusted.frame

    assert 0 < adjusted(1)["estimate"].item() < 1.1
    assert_mirrored(adjusted(1), adjusted(-1))


@pytest.mark.parametrize("binding", [True, False])
def test_the_p_value_counts_a_futility_bound_only_if_it_binds(binding):
    design = Design([0.5, 1], futility="pocock", binding=binding)
    table = monitor([(0.9, 0.5), (0.55, 8**-0.5)], design, information=8)
    first, last = table.frame.iloc[0], table.frame["z"].iloc[1]
    low, high = first["futility_bound"] if binding else -9, first["efficacy_bound"]
    onward = integrate.quad(lambda z: stats.norm.pdf(z) * stats.norm.sf(2**0.5 * last - z), low, high)[0]
    assert table.adjusted.frame["p_one_sided"].item() == pytest.approx(stats.norm.sf(high) + onward, rel=1e-5)
    futile = [(-0.5, 0.5), (0.55, 8**-0.5)]
    if binding:
        with pytest.raises(ValueError, match="stop for futility, so there is no look 2"):
            monitor(futile, design, information=8)
    else:
        assert "not obeyed" in str(monitor(futile, design, information=8))


def test_the_posterior_probability_after_dropout_is_that_of_benefit():
    model = pr.rmst("Surv(t, e) ~ arm", drawn(1), tau=4, treatment="arm")
    table = pr.censoring_sensitivity(model, dropout="left", hazard_ratios=[1], margin=-0.1, method="gmm", seed=1)
    row = table.frame.iloc[0]
    assert row["prob"] == (table.draws.iloc[:, 0] > -0.1).mean()
    assert row["prob"] > 0.8


def test_dropouts_who_do_worse_count_against_their_own_arm():
    data = drawn(1, 800, 0.62)
    model = pr.rmst("Surv(t, e) ~ arm", data, tau=4, treatment="arm")
    treated, control = (
        pr.censoring_sensitivity(model, dropout="left", hazard_ratios={arm: [0.2, 1, 5]}).frame for arm in (1, 0)
    )
    assert (np.diff(treated["estimate"]) < 0).all()
    assert (np.diff(control["estimate"]) > 0).all()
    margin = (control["lower"].iloc[0] + control["lower"].iloc[1]) / 2
    with collect_warnings():  # the margin may be on the side of benefit
        table = pr.censoring_sensitivity(model, dropout="left", hazard_ratios={0: [1]}, margin=margin)
    assert 0.2 < table.hazard_ratio < 1


def test_a_dropout_takes_the_hazard_of_their_own_stratum():
    data = drawn(1, 800)
    data["t"] *= np.where(data["s"], 4, 1)
    data["left"] = (data["e"] == 0) & (data["t"] < 4) & (data["s"] == 0)

    def shift(rows, **options):
        model = pr.rmst("Surv(t, e) ~ arm", rows, tau=4, treatment="arm", **options)
        return np.diff(pr.censoring_sensitivity(model, dropout="left", hazard_ratios=[1, 4]).frame["estimate"])

    # Only one stratum has dropouts, and it is half of each arm.
    assert_allclose(shift(data, strata="s"), shift(data.query("s == 0")) / 2)


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_every_interval_of_a_meta_analysis_has_its_level(alpha):
    frame = pr.meta_analysis([(1, 0.3), (2, 0.4)], between_sd=0.5, alpha=alpha).frame
    for kind, centre in (("", "estimate"), ("shrunk_", "shrunk")):
        reach = stats.norm.isf(alpha / 2) * frame[f"{kind}se"]
        assert_allclose(frame[[f"{kind}lower", f"{kind}upper"]].T, [frame[centre] - reach, frame[centre] + reach], 1e-5)
    table = pr.meta_analysis([(1, 0.3)], between_sd=stats.halfnorm(scale=2), alpha=alpha)
    expected = stats.halfnorm(scale=2).ppf([alpha / 2, 0.5, 1 - alpha / 2])  # one trial says nothing of it
    assert_allclose(table.between_sd[["lower", "median", "upper"]], expected, rtol=0.02)


def test_the_effective_sample_size_of_a_mixture_is_its_expected_information():
    prior = pr.borrowed_prior((1, 0.5), weight=0.6, vague_sd=6)
    x = np.linspace(-50, 50, 200_001)
    density = 0.6 * stats.norm.pdf(x, 1, 0.5) + 0.4 * stats.norm.pdf(x, 0, 6)
    information = integrate.trapezoid(np.gradient(density, x) ** 2 / density, x)
    assert prior.effective_sample_size(10) == pytest.approx(100 * information, rel=1e-3)
