import numpy as np
import pytest
from numpy.testing import assert_allclose

import pseudoreg as pr


def test_the_three_targets_from_rs_logistic_fit(gbsg):
    chances = np.array([0.230067478838, 0.444101329372, 0.440489776812])  # R's glm, for the first three patients
    treated = (gbsg["hormon"] == "yes")[:3]
    own = np.where(treated, chances, 1 - chances)
    for target, expected in (("all", 1 / own), ("treated", chances / own), ("overlap", 1 - own)):
        assert_allclose(pr.propensity_weights("hormon ~ age + meno + size", gbsg, target=target)[:3], expected)
    reverse = pr.propensity_weights("C(hormon, Treatment('yes')) ~ age", gbsg[::-1], target="treated", treated="yes")
    assert_allclose(reverse[::-1], pr.propensity_weights("hormon ~ age", gbsg, target="treated"))


def test_a_saturated_multinomial_model_gives_the_cells_shares(trial):
    trial.loc[0, "Z2"] = np.nan
    with pytest.warns(pr.MissingDataWarning):
        weights = pr.propensity_weights("site ~ Z2", trial)
    sizes = [trial.groupby(by)["time"].transform("size") for by in ("Z2", ["Z2", "site"])]
    assert_allclose(weights, sizes[0] / sizes[1])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(Z1 > 0) ~ age + x", "separated by 'x':"),
        ("A ~ age + rare + Z1", "separated by 'rare':"),
        ("I(Z1 + 0.4 * X1 > 0) ~ x", "overlap poorly"),
    ],
)
def test_separation_and_poor_overlap(trial, formula, message):
    data = trial.assign(x=trial["Z1"], rare=(trial["A"] == 1) & (trial["age"] > 70))
    with pytest.warns(pr.InferenceWarning, match=message):
        assert np.isfinite(pr.propensity_weights(formula, data)).all()


def test_doubtful_requests(trial):
    with pytest.warns(pr.DataWarning, match="pass treated='drug'"):
        pr.propensity_weights("arm ~ age", trial.assign(arm=np.where(trial["A"], "drug", "placebo")), target="treated")
    for formula, options, message in [
        ("site ~ age", {"target": "overlap"}, "for two arms"),
        ("site ~ age", {"target": "treated"}, "treated="),
        ("arm ~ age", {"treated": "new"}, "no effect"),
        ("Z1 ~ age", {}, "200 values"),
        ("Surv(time, event) ~ age", {}, "treatment alone on the left"),
        ("arm ~ arm", {}, "both sides"),
    ]:
        with pytest.raises(ValueError, match=message):
            pr.propensity_weights(formula, trial, **options)
