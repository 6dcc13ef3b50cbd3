"""The level and the power of group-sequential trials with a look while patients still enter: one τ, and one that grows.

python validation/validate_sequential.py            # rewrites docs/results; about twenty minutes of one core
python validation/validate_sequential.py --quick    # a few trials; prints only
"""

from dataclasses import replace
from itertools import product

import pandas as pd
from scipy import stats
from script_options import RESULTS, command_line

from pseudoreg import sequential
from pseudoreg import simulation as sim

CONTROL = sim.Weibull.from_median(10)
SCENARIO = sim.Scenario(
    control=CONTROL,
    experimental=CONTROL.times(0.5, after=2),
    covariates={"risk": stats.norm()},
    log_hazard_ratios={"risk": 0.8},
    accrual=36,
    duration=54,
    dropout=sim.dropout(0.05, by=12),
)
GROWING = sequential.Design([0.4, 0.7, 1], taus=[15, 27, 40], times=[24, 38, 54])
TRIALS = [  # τ, the hazard ratio, and the plan
    ("18", 0.5, {"tau": 18, "design": sequential.Design([0.6, 1])}),
    ("15, 27, 40", 0.5, {"design": GROWING}),
    ("15, 27, 40", 0.7, {"design": GROWING}),
]


def main():
    options = command_line(__doc__, jobs=True).parse_args()
    rows = []
    for number, ((taus, ratio, own), model) in enumerate(product(TRIALS, ["A", "A + risk"])):
        scenario, plan = replace(SCENARIO, experimental=CONTROL.times(ratio, after=2)), {"model": model, **own}
        size = sim.sample_size(scenario, **plan)
        run = (
            {"replicates": 40}
            if options.quick
            else {"replicates": 10_000, "checkpoint": options.checkpoint / f"sequential-{number}"}
        )
        found = sim.power(scenario, n=size.n, seed=1, n_jobs=options.jobs, progress=False, **plan, **run).frame.iloc[0]
        rows.append(
            {"tau": taus, "hazard_ratio": ratio, "model": model, "n": size.n, "look": size.look_times[0], **found}
        )
        print(pd.DataFrame(rows[-1:]).to_string(index=False), flush=True)
    if not options.quick:
        pd.DataFrame(rows).to_csv(RESULTS / "sequential.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
