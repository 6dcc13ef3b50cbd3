"""The level and the power of three calibrated Bayesian designs, by the real posterior and by normal theory.

python validation/validate_bayes_design.py            # rewrites docs/results; about forty minutes of one core
python validation/validate_bayes_design.py --quick    # a few trials; prints only
"""

from dataclasses import replace

import pandas as pd
from scipy import optimize, stats
from script_options import RESULTS, command_line

import pseudoreg as pr
from pseudoreg import simulation as sim

TAU, CONTROL = 18, sim.Weibull.from_median(12)
RARE = sim.Scenario(
    control=CONTROL,
    experimental=CONTROL.times(0.5),
    covariates={"risk": stats.norm()},
    log_hazard_ratios={"risk": 0.7},
    allocation=2 / 3,
    block_size=6,
    accrual=36,
    duration=54,
    dropout=sim.dropout(0.05, by=12),
)
COMMON = replace(RARE, experimental=CONTROL.times(0.6), allocation=0.5, block_size=4)
EARLIER = {"Trial A": (11.2, 0.6), "Trial B": (10.4, 0.7), "Registry": (11.0, 0.4)}
HISTORY = pr.borrowed_prior(EARLIER, between_sd=stats.halfnorm(scale=0.75), weight=0.8, vague_mean=11, vague_sd=6.5)
CONTROL_MEANS = [10, 10.5, 11, 11.5, 12]
RULES = {"success": [0.995, 0.975], "futility": {2: [0.9, None]}}
DESIGNS = [
    ("No prior", "default", COMMON, "A", {}),
    ("Sceptical prior", "default", COMMON, "A", {"effect_prior": stats.norm(0, 1.2), "futility": {1: [0.9, None]}}),
    ("Historical controls", "default", RARE, "A + risk", {"control_prior": HISTORY}),
    ("Historical controls", "score", RARE, "A + risk", {"control_prior": HISTORY}),
]


def null_with_control_mean(scenario, mean):
    def null(ratio):
        return replace(scenario, control=scenario.control.times(ratio)).null()

    return null(optimize.brentq(lambda ratio: null(ratio).true_rmst(TAU, arm=0) - mean, 0.1, 10))


def main():
    options, rows = command_line(__doc__, jobs=True).parse_args(), []
    for number, (name, weighting, scenario, model, own) in enumerate(DESIGNS):
        design = pr.sequential.BayesDesign([0.6, 1], **RULES | own)
        means = CONTROL_MEANS if "control_prior" in own else None
        size = sim.sample_size(scenario, tau=TAU, model=model, design=design, type_i_error=0.025, control_means=means)
        run = {"replicates": 4000, "checkpoint": options.checkpoint / f"bayes-design-{number}"}
        found = sim.power(
            scenario,
            n=size.n,
            tau=TAU,
            model=model,
            design=size.design,
            methods=sim.Method("gmm", weighting="score" if weighting == "score" else None),
            null=null_with_control_mean(scenario, max(means)) if means else None,  # where the level is highest
            effects=[],
            seed=1,
            n_jobs=options.jobs,
            progress=False,
            **({"replicates": 10} if options.quick else run),
        )
        stopping = found.at_stopping.frame.iloc[0][["bias", "coverage", "too_high", "too_low"]]
        rows.append({"design": name, "weighting": weighting, "n": size.n, **found.frame.iloc[0], **stopping})
        print(pd.DataFrame(rows[-1:]).to_string(index=False), flush=True)
    if not options.quick:
        pd.DataFrame(rows).to_csv(RESULTS / "bayes_design.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
