"""Measure coverage and width in the paper's designs at n = 50 and 100, with no options and with small-sample GEE.

    python validation/small_trials.py            # rewrites docs/results
    python validation/small_trials.py --quick    # a few replicates; prints only

A run that is interrupted resumes from its checkpoint folder.
"""

from reproduce_paper import SCENARIOS, simulate
from script_options import RESULTS, command_line

from pseudoreg.simulation import Method

REPLICATES = dict.fromkeys(SCENARIOS, 2000) | {"6": 4000}  # its subgroups are the hardest case
METHODS = [
    Method("gmm", label="posterior"),
    Method("gee", label="robust"),
    Method("gee", label="satterthwaite", cov_type="satterthwaite"),
    Method("gee", label="HC3 with t", cov_type="HC3", use_t=True),
]


def main():
    options = command_line(__doc__).parse_args()
    replicates, checkpoints = (
        (dict.fromkeys(SCENARIOS, 10), None) if options.quick else (REPLICATES, options.checkpoint)
    )
    frame = simulate("small-trials", [50, 100], METHODS, replicates, checkpoints)
    frame = frame[
        ["coverage", "coverage_mcse", "width", "replicates", "switched", "diffuse", "not_converged", "failed"]
    ]
    print(frame.round(2).to_string())
    if not options.quick:
        frame.to_csv(RESULTS / "small_trials.csv", float_format="%.4g")


if __name__ == "__main__":
    main()
