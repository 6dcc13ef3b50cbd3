"""Measure the coverage of a survival difference, a risk ratio and a hazard ratio, in trials of 200 patients.

python validation/validate_survival.py            # rewrites docs/results
python validation/validate_survival.py --quick    # a few replicates; prints only
"""

import numpy as np
import pandas as pd
from scipy import stats
from script_options import RESULTS, command_line

from pseudoreg.simulation import Method, Model, Scenario, Weibull, run_study, scenario

TAU, RATE, HAZARD_RATIO = 3, 0.25, 0.6
PROPORTIONAL = Scenario(
    control=Weibull(shape=1, scale=1 / RATE),
    experimental=Weibull(shape=1, scale=1 / (RATE * HAZARD_RATIO)),
    dropout=stats.uniform(0, 10),
)
RISK_RATIO = np.expm1(-RATE * HAZARD_RATIO * TAU) / np.expm1(-RATE * TAU)
# The design, the model and the row of the study that is judged.
ESTIMANDS = {
    "Survival difference": (scenario("5"), Model("A + Z1 + Z2", quantity="survival"), "effect"),
    "Risk ratio": (
        PROPORTIONAL,
        Model("A", quantity="survival", cause=1, link="log", contrasts={"A": np.log(RISK_RATIO)}),
        "A",
    ),
    "Hazard ratio": (
        PROPORTIONAL,
        Model("A", quantity="survival", link="cloglog", taus=[1, 2, TAU], contrasts={"A": np.log(HAZARD_RATIO)}),
        "A",
    ),
}


def main():
    options = command_line(__doc__).parse_args()
    frames = {}
    for name, (design, model, target) in ESTIMANDS.items():
        settings = {"replicates": 4} if options.quick else {"replicates": 2000, "checkpoint": options.checkpoint / name}
        methods = ["gee", Method("gmm", draws=3000)]
        study = run_study(design, n=200, tau=TAU, models=model, methods=methods, seed=1, **settings)
        rows = study.frame.xs(target, level="target").reset_index().set_index("method")
        frames[name] = rows[["bias", "ase", "ese", "coverage", "coverage_mcse", "failed"]]
    frame = pd.concat(frames, names=["estimand"])
    print(frame.round(3).to_string())
    if not options.quick:
        frame.to_csv(RESULTS / "survival.csv", float_format="%.4g")


if __name__ == "__main__":
    main()
