"""Multiple imputation."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.imputation import mice

import pseudoreg as pr
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.effects.pooling_rules import rubins_rules

FORMULA = "Surv(time, event) ~ A * Z1"


@pytest.fixture
def imputed(trial):
    rng = np.random.default_rng(0)
    return [trial.assign(Z1=trial["Z1"].where(trial.index % 3 > 0, rng.normal(size=200))) for _ in range(4)]


def test_a_worked_example():
    """W = 2 and B = 7/3, so T = 46/9 and λ = 14/23. R's mitools gives the same estimate and variance."""
    pooled = rubins_rules([NormalEstimates(np.array([q]), np.sqrt([[u]])) for q, u in [(1, 1), (2, 2), (4, 3)]], 20)
    assert_allclose([pooled.value, pooled.se**2], [[7 / 3], [46 / 9]])
    assert_allclose(pooled.df, 1 / (14**2 / (2 * 23**2) + 23**2 / (20 * 9 * 21)))


@pytest.mark.parametrize(
    ("table", "scale"),
    [
        (lambda fit: fit.summary_frame(), lambda x: x),
        (lambda fit: fit.contrast("A + A:Z1").frame, lambda x: x),
        (lambda fit: fit.treatment_effect("A", scale="mean").frame, lambda x: x),
        (lambda fit: fit.treatment_effect("A", scale="ratio").frame, np.log),
    ],
)
def test_every_table_follows_rubins_rules(imputed, table, scale):
    fits = [pr.rmst(FORMULA, data, tau=4).fit() for data in imputed]
    frames, found = [table(fit) for fit in fits], table(pr.pool(fits))
    estimates = np.array([scale(frame["estimate"]) for frame in frames])
    within = np.mean(
        [((scale(f["upper"]) - scale(f["estimate"])) / stats.norm.isf(0.025)) ** 2 for f in frames], axis=0
    )
    between = 1.25 * estimates.var(axis=0, ddof=1)
    share = between / (within + between)
    df = 1 / (share**2 / 3 + 199 / (196 * 197 * (1 - share)))
    assert_allclose(scale(found["upper"]), estimates.mean(axis=0) + stats.t.isf(0.025, df) * np.sqrt(within + between))


@pytest.mark.slow
def test_posteriors_are_mixed_in_equal_parts(imputed):
    models = [pr.rmst(FORMULA, data, tau=4) for data in imputed[:2]]
    fits = [model.fit_bayes(seed=k, weighting="fixed", draws=6400 * (1 + 2 * k)) for k, model in enumerate(models)]
    pooled, threshold = pr.pool(fits), fits[0].params["Z1"]
    expected = np.mean([fit.prob("Z1", above=threshold).value for fit in fits])
    assert pooled.prob("Z1", above=threshold).value == pytest.approx(expected, abs=0.02)
    assert "2 imputations" in str(pooled.summary())
    assert "prob" in pooled.treatment_effect("A", above=0).frame


@pytest.mark.parametrize("change", [{"tau": 3}, {"link": "log"}, {"strata": "A"}, {"start": 1}, {"cause": 1}])
def test_different_models_are_refused(imputed, change):
    fits = [pr.rmst(FORMULA, data, **{"tau": 4} | own).fit() for data, own in zip(imputed, [{}, change], strict=False)]
    with pytest.raises(ValueError, match="different models"):
        pr.pool(fits)


def test_a_caution_of_one_imputation_travels(imputed):
    weights = np.where(np.arange(200) == 0, 60, 1)
    with pytest.warns(pr.InferenceWarning, match="extreme"):
        fits = [pr.rmst(FORMULA, data, tau=4, weights=weights**k).fit() for k, data in enumerate(imputed[:2])]
    assert "In 1 of 2 imputations: The weights" in str(pr.pool(fits).treatment_effect("A"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")  # statsmodels' own
def test_statsmodels_mice_agrees_with_pool(trial):
    data = trial[["time", "event", "A", "Z1"]].assign(Z1=trial["Z1"].where(trial.index % 4 > 0))
    imputer = mice.MICE(FORMULA, pr.PseudoRMST, mice.MICEData(data), n_skip=0, init_kwds={"tau": 4})
    theirs = imputer.fit(n_burnin=1, n_imputations=3)
    ours = pr.pool(imputer.results_list)
    assert_allclose([theirs.params, theirs.bse], [ours.params, ours.bse])
    assert "PseudoRMST" in str(theirs.summary())


@pytest.mark.slow
@pytest.mark.parametrize("step", [0, 1], ids=["one seed", "a seed each"])
def test_the_monte_carlo_error_is_the_spread_over_seeds(trial, step):
    rng, runs = np.random.default_rng(3), 30
    sets = [trial.assign(Z1=np.r_[rng.normal(size=5), trial["Z1"][5:]]) for _ in range(6)]
    models = [pr.rmst("Surv(time, event) ~ A + Z1", data, tau=5) for data in sets]
    chances = [
        pr.pool(model.fit_bayes(seed=10 * run + step * k, draws=2000) for k, model in enumerate(models)).prob(
            "A", above=models[0].fit().params["A"]
        )
        for run in range(runs)
    ]
    ratio = np.std([chance.value for chance in chances], ddof=1) / np.mean([chance.mcse for chance in chances])
    assert abs(ratio - 1) < 4 / np.sqrt(2 * runs)


def with_sites_imputed(trial, count=5):
    rng = np.random.default_rng(1)
    return [trial.assign(site=np.r_[rng.permutation(trial["site"][:60]), trial["site"][60:]]) for _ in range(count)]


def test_the_joint_test_of_a_term_is_d1(trial):
    fits = [pr.rmst("Surv(time, event) ~ A + site", data, tau=4).fit() for data in with_sites_imputed(trial)]
    pooled, estimates = pr.pool(fits), np.array([fit.params[1:3] for fit in fits])
    within = np.mean([fit.cov_params().iloc[1:3, 1:3] for fit in fits], axis=0)
    increase = (1 + 1 / 5) * np.trace(np.cov(estimates.T) @ np.linalg.inv(within)) / 2
    statistic = estimates.mean(axis=0) @ np.linalg.solve(within, estimates.mean(axis=0)) / (2 * (1 + increase))
    large, observed = 4 + 4 * (1 + (1 - 2 / 8) / increase) ** 2, 196 * 197 / 199 / (1 + increase)
    table = pooled.wald_test_terms().table
    assert_allclose(
        table.loc["site", ["statistic", "df_constraint", "df_denom"]], [statistic, 2, 1 / (1 / large + 1 / observed)]
    )
    assert table.loc["A", "pvalue"] == pytest.approx(pooled.pvalues["A"])
    assert pooled.wald_test(["site[T.south]", "site[T.west]"]).pvalue == pytest.approx(table.loc["site", "pvalue"])
    assert pooled.treatment_effect("site").frame.attrs["global_test"]["statistic"] == pytest.approx(statistic)


@pytest.mark.slow
def test_sets_of_different_sizes_pool_and_are_compared(trial):
    fits = [
        pr.rmst("Surv(time, event) ~ A", data, tau=4, subset=data["site"] != "west").fit()
        for data in with_sites_imputed(trial)
    ]
    fits[0] = pr.rmst("Surv(time, event) ~ A", trial, tau=4).fit()
    pooled = pr.pool(fits)
    assert pooled.params["A"] == pytest.approx(np.mean([fit.params["A"] for fit in fits]))
    assert f"{fits[1].nobs} to 200" in str(pooled)
    assert_allclose(pr.compare(pooled, fits[0]).frame["GEE, pooled", "se"], pooled.bse)
    assert pr.plots.forest(pooled).axes[0].lines[1].get_xdata()[0] == pooled.params["A"]


def test_copies_of_one_imputation_and_an_imputer(trial):
    from statsmodels.imputation.mice import MICEData

    model = pr.rmst("Surv(time, event) ~ A", trial, tau=4)
    for fits in ([model.fit()] * 3, [model.fit_bayes(seed=seed, draws=2000) for seed in (1, 2)]):
        with pytest.warns(pr.DataWarning, match="fits are identical"):
            assert "fits are identical" in pr.pool(fits).treatment_effect("A").as_csv()
    for endless in (MICEData(trial[["A", "Z1"]]), itertools.repeat(trial)):
        with pytest.raises(TypeError, match="Build the model on each imputed data set"):
            pr.pool(endless)


def test_only_the_tables_tell_copies_from_a_model_without_the_imputed_columns(trial):
    def pooled(sets):
        return pr.pool([pr.rmst("Surv(time, event) ~ A", data, tau=4).fit() for data in sets])

    imputed = [trial.assign(Z1=trial["Z1"].mask(trial.index == 0, value)) for value in (0.1, 0.2)]
    assert "identical" not in pooled(imputed).treatment_effect("A").as_csv()
    with pytest.warns(pr.DataWarning, match="fits are identical"):
        pooled([trial.assign(imputation=number) for number in (1, 2)])


def test_a_warning_of_each_imputation_appears_once(trial):
    sets = [data.assign(Z1=data["Z1"].mask(data.index <= k)) for k, data in enumerate(with_sites_imputed(trial))]
    with pytest.warns(pr.MissingDataWarning):
        pooled = pr.pool([pr.rmst("Surv(time, event) ~ A + Z1", data, tau=4).fit() for data in sets])
    assert " ".join(pooled.treatment_effect("A").notes).count("Dropped") == 1
