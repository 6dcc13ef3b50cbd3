"""Measure the coverage of the cluster analyses and of the curve's simultaneous band.

python validation/validate_designs.py            # rewrites docs/results
python validation/validate_designs.py --quick    # a few replicates; prints only
"""

from dataclasses import replace

from scipy import stats
from script_options import RESULTS, command_line

from pseudoreg.simulation import Method, Model, run_study, scenario

POSTERIORS = [Method("gmm", label=f"gmm {w}", weighting=w, draws=3000) for w in ("continuous", "fixed", "bias_reduced")]
STUDIES = {
    "clusters": {
        "scenarios": replace(scenario("3"), cluster_size=stats.randint(10, 41), frailty=0.25),
        "n": [10, 20, 50],
        "models": Model("A", groups="cluster", cov_struct="exchangeable"),
        "methods": [Method("gee", label=f"gee {c}", cov_type=c) for c in ("robust", "bias_reduced", "fay_graubard")]
        + POSTERIORS,
        "replicates": 1000,
    },
    "curves": {
        "scenarios": ["3", "6"],
        "n": [200, 500],
        "models": Model("A", curve=True),
        "methods": ["gee", *POSTERIORS[:2]],
        "replicates": 1000,
    },
    "adjusted_curves": {
        "scenarios": "5",
        "n": 200,
        "models": Model("A + Z1 + Z2", curve=True),
        "methods": ["gee", *POSTERIORS[:2]],
        "replicates": 1000,
    },
}


def main():
    parser = command_line(__doc__)
    parser.add_argument("--only", choices=STUDIES)
    options = parser.parse_args()
    for name in [options.only] if options.only else STUDIES:
        settings = {"replicates": 2} if options.quick else {"checkpoint": options.checkpoint / name}
        study = run_study(**STUDIES[name] | settings, tau=5, seed=1)
        print(
            study.frame[["coverage", "width", "ase", "ese", "diffuse", "not_converged", "failed"]].round(2).to_string()
        )
        if not options.quick:
            study.frame.to_csv(RESULTS / f"{name}.csv", float_format="%.4g")


if __name__ == "__main__":
    main()
