"""Hold every combination of a model's options to the derivative of its whole analysis, and to the truth.

    python validation/validate_options.py            # rewrites docs/results; about an hour of one core
    python validation/validate_options.py --quick    # a few combinations; prints only

The combinations, their cohorts and the limits are in tests/option_grid.py.
"""

import sys

import joblib
import option_grid
import pandas as pd
from script_options import RESULTS, command_line

SEED = 1


def row(case):
    return case._asdict() | option_grid.judge(case, SEED)


def main():
    options = command_line(__doc__, jobs=True).parse_args()
    kept = joblib.Memory(None if options.quick else options.checkpoint / "options", verbose=0).cache(row)
    cases = option_grid.GRID[:: 331 if options.quick else 1]
    frame = pd.DataFrame(joblib.Parallel(options.jobs)(map(joblib.delayed(kept), cases)))
    failed = frame[frame["faults"] != ""]
    print(f"{len(frame)} combinations: {frame['refused'].sum()} refused, {len(failed)} at fault")
    if not options.quick:
        frame.to_csv(RESULTS / "options.csv", index=False, float_format="%.3f")
    if len(failed):
        sys.exit(failed.to_string())


if __name__ == "__main__":
    main()
