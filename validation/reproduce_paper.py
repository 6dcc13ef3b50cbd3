"""Rerun the simulation study of Orsini et al., and set the results beside theirs.

    python validation/reproduce_paper.py            # 1,000 replicates; rewrites docs/results
    python validation/reproduce_paper.py --quick    # 20 replicates at n = 100; prints only

A run that is interrupted resumes from its checkpoint folder.
"""

import time

import pandas as pd
from scipy import stats
from script_options import RESULTS, command_line

from pseudoreg.simulation import Method, Model, run_study, scenario

KEYS = ["scenario", "n", "method", "adjusted_for", "target"]
TAU, DRAWS, SEED = 5, 3000, 1
SCENARIOS = ["1-null", "1", "2", "3", "4", "5", "6"]
ADJUSTMENTS = {"4": ["Z1", "Z1 X1", "Z1 X1 X2 X3"], "5": ["Z1", "Z1 Z2", "Z1 Z2 X1 X2"]}
TARGETS = {"effect": "delta", "effect, E = 0": "delta-", "effect, E = 1": "delta+", "E": "beta1"}
PAPER_METHODS = [
    Method("kaplan_meier", label="km"),
    Method("zucker"),
    Method("gee"),
    Method("zhang_yin", draws=DRAWS),
    Method("gmm", prior=stats.norm(0, 10**0.5), weighting="continuous", draws=DRAWS),
]


def models_of(name):
    models = [Model("A", label="none")]
    models += [Model(" + ".join(["A", *terms.split()]), label=terms) for terms in ADJUSTMENTS.get(name, [])]
    if name == "6":
        negative, positive = (scenario(name).true_rmst(TAU, arm=0, where={"E": e}) for e in (0, 1))
        # The paper's own coding, which matters because its prior is on each coefficient.
        models.append(Model("E + A:C(E)", by="E", contrasts={"E": positive - negative}, label="E A:E"))
    return models


def simulate(part, sizes, methods, replicates, checkpoints):
    """`replicates` has a count for each scenario."""
    frames = []
    for name, count in replicates.items():
        print(f"{part}: scenario {name}", flush=True)
        study = run_study(
            name,
            n=sizes,
            tau=TAU,
            models=models_of(name),
            methods=methods,
            replicates=count,
            seed=SEED,
            checkpoint=checkpoints and checkpoints / part / name,
        )
        frames.append(study.frame.reset_index())
    frame = pd.concat(frames).rename(columns={"model": "adjusted_for"})
    return frame.assign(target=frame["target"].map(TARGETS)).set_index(KEYS)


def beside_the_paper(ours):
    """Our rows with the paper's figures, and the criteria that each row misses."""
    paper = pd.read_csv(RESULTS / "orsini_published.csv", dtype={"scenario": str})
    both = ours.join(paper.fillna({"adjusted_for": "none"}).set_index(KEYS).add_prefix("paper_"), how="inner")
    inflated = both["paper_ase"] > 1.2 * both["paper_ese"]
    misses = pd.DataFrame(
        {
            "ase": abs(both["ase"] / both["paper_ase"] - 1) > inflated.map({True: 0.15, False: 0.03}),
            "ese": abs(both["ese"] / both["paper_ese"] - 1) > 0.10,
            "bias": abs(both["bias"] - both["paper_bias"]) > 0.15 * both["paper_ese"],
            "coverage": abs(both["coverage"] - both["paper_coverage"]).round(6) > 3.5,
        }
    )
    return both.assign(misses=[" ".join(misses.columns[row]) for row in misses.to_numpy()])


def main():
    options = command_line(__doc__).parse_args()
    replicates, checkpoints = (20, None) if options.quick else (1000, options.checkpoint)
    sizes = [100] if options.quick else [50, 100, 200, 500]

    start = time.monotonic()
    both = beside_the_paper(simulate("paper", sizes, PAPER_METHODS, dict.fromkeys(SCENARIOS, replicates), checkpoints))
    print(f"The paper's tables took {(time.monotonic() - start) / 60:.1f} minutes.")

    shown = [prefix + name for name in ("bias", "ase", "ese", "coverage") for prefix in ("", "paper_")]
    if options.quick:
        print(both[shown].round(3).to_string())
        print("With so few replicates, only the ASE can be expected to match.")
        return
    both.to_csv(RESULTS / "reproduction.csv", float_format="%.4g")
    differing = both[both["misses"] != ""]
    print(f"{len(both) - len(differing)} of {len(both)} rows agree with the paper. The others:")
    print(differing[[*shown, "misses"]].round(3).to_string())


if __name__ == "__main__":
    main()
