"""Show that ``validate()`` fails when a formula is broken. Each slip is made in a copy of the package.

python validation/broken_formulas.py            # rewrites docs/results; about a minute of one core
python validation/broken_formulas.py --quick    # the first slip; prints only
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from script_options import PROJECT, RESULTS, command_line

SLIPS = {  # the file, what it says, and what it is made to say
    "The jackknife counts one more at risk": ("pseudo/jackknife.py", "(at_risk - 2), 1)", "(at_risk - 1), 1)"),
    "The sandwich takes fitted weights as known": ("equations/solver.py", "scores + self.nuisance", "scores"),
    "The pseudo-likelihood lacks its ½": ("bayes/likelihood.py", "-0.5 * form", "-form"),
    "Rubin's rule lacks 1/m": ("effects/pooling_rules.py", "(1 + 1 / m) / (m - 1)", "1 / (m - 1)"),
    "The spending function is one-sided": (
        "sequential/spending.py",
        "2 * special.ndtr(special.ndtri(total / 2)",
        "special.ndtr(special.ndtri(total)",
    ),
    "The score limits ignore skewness": ("effects/score_statistic.py", "third_moment / variance**1.5 / 6", "0"),
    "A meta-analysis adds the SD, not its square": ("bayes/hierarchy.py", "[:, None] + sds**2)", "[:, None] + sds)"),
}


def failures(file, right, wrong):
    with tempfile.TemporaryDirectory() as folder:
        source = shutil.copytree(PROJECT / "pseudoreg", Path(folder, "pseudoreg")) / file
        text = source.read_text("utf-8")
        if text.count(right) != 1:
            sys.exit(f"{file} no longer has {right!r} once.")
        source.write_text(text.replace(right, wrong), "utf-8")
        program = "import pseudoreg; pseudoreg.validate().frame.to_csv('checks.csv')"
        subprocess.run([sys.executable, "-W", "ignore", "-c", program], cwd=folder, check=True)
        failed = pd.read_csv(Path(folder, "checks.csv")).query("not passed")
    return {"checks": failed["check"].nunique(), "figures": len(failed)}


def main():
    options = command_line(__doc__, checkpoint=False).parse_args()
    names = list(SLIPS)[: 1 if options.quick else None]
    found = pd.DataFrame([failures(*SLIPS[name]) for name in names], pd.Index(names, name="slip"))
    print(found)
    if not options.quick:
        found.to_csv(RESULTS / "broken_formulas.csv")


if __name__ == "__main__":
    main()
