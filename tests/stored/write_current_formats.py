"""Write a sample of the current storage formats. Run it when a format number rises; never replace an older sample."""

import json
from pathlib import Path

from scipy import stats

import pseudoreg as pr
from pseudoreg.results import storage
from pseudoreg.simulation import checkpoint as checkpoints

HERE = Path(__file__).parent


def write_results(folder):
    folder.mkdir()
    data = pr.datasets.load_veteran().assign(ward=lambda d: d.index % 60)
    knots = [50, 70]  # noqa: F841
    formula = "Surv(time, status) ~ trt * center(age) + bs(karno, knots=knots, degree=1) + np.log(diagtime)"
    splines = "Surv(time, status) ~ trt + cr(karno, df=2, constraints='center') + standardize(age)"
    clustered = pr.rmst(formula, data, tau=200, strata="prior", groups="ward", cov_struct="exchangeable")
    plain = "Surv(time, status) ~ trt"
    curve = pr.rmst_curve(plain, data, taus=[50, 100, 150], df=1, cause=1)
    fits = {
        "gee": clustered.fit("satterthwaite"),
        "bayes": pr.rmst(splines, data, tau=200, link="log").fit_bayes(
            effect_prior={"trt": stats.t(3)}, draws=1200, seed=1
        ),
        "curve_gee": curve.fit(),
        "curve_bayes": curve.fit_bayes(draws=1200, seed=1),
        "hazard_ratio": pr.survival(plain, data, tau=[50, 150], link="cloglog", weights="karno").fit(),
        "window": pr.rmst(plain, data, tau=200, start=50, censoring="age").fit_bayes(
            effect_prior={"trt": pr.borrowed_prior((0, 20), weight=0.5, vague_sd=100)}, draws=1200, seed=1
        ),
        "control_prior": pr.rmst(f"{plain} + karno", data, tau=200, treatment="trt").fit_bayes(
            control_prior=stats.norm(100, 5), weighting="fixed", draws=1200, seed=1
        ),
        "propensity": pr.rmst(
            plain, data, tau=200, treatment="trt", reference="test", propensity="age + karno", target="treated"
        ).fit(),
    }
    expected = {}
    for name, fit in fits.items():
        fit.save(folder / f"{name}.pickle")
        expected[name] = {
            "coefficients": fit.summary_frame()[["estimate", "se", "lower", "upper"]].to_numpy().tolist(),
            "predictions": fit.predict(data[:3]).to_numpy().tolist(),
            "effect": fit.treatment_effect("trt").frame["estimate"].iloc[0],
        }
    fits["gee"].save(folder / "without_data.pickle", remove_data=True)
    (folder / "expected.json").write_text(json.dumps(expected))


def main():
    results, checkpoint = HERE / f"results-{storage.FORMAT}", HERE / f"checkpoint-{checkpoints.FORMAT}"
    if not results.exists():
        write_results(results)
    if not checkpoint.exists():
        pr.simulation.run_study("5", n=80, tau=4, methods=["gee", "gmm"], replicates=3, seed=1, checkpoint=checkpoint)


if __name__ == "__main__":
    main()
