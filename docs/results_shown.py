"""The manual's tables of measured results, from the files in results/."""

from pathlib import Path

import pandas as pd
from api_summary import public_names as public_names

import pseudoreg as pr
from pseudoreg.sequential.schedule import MOST_LOOKS
from pseudoreg.support import limits as sizes

RESULTS = Path(__file__).resolve().parent / "results"
SECONDS, RATIO, MEGABYTES = ("Seconds", "{:.3f}"), ("Ratio", "{:.2f}"), ("Allocated, MB", "{:,.0f}")
COVERAGE_AND_WIDTH = "Coverage in per cent (mean width in years). Near 95, its Monte Carlo error is 0.7."
PERFORMANCE = {
    "bias": ("Bias", "{:.3f}"),
    "ase": ("ASE", "{:.3f}"),
    "ese": ("ESE", "{:.3f}"),
    "coverage": ("Coverage, %", "{:.1f}"),
}


def read(name):
    return pd.read_csv(RESULTS / f"{name}.csv", dtype={"scenario": str})


def table(name, index, **formats):
    """Each format is a heading and a pattern."""
    frame = read(name).set_index(index).rename_axis([level.replace("_", " ") for level in index])
    columns = {
        heading: frame[column].map(pattern.format).where(frame[column].notna(), "")
        for column, (heading, pattern) in formats.items()
    }
    return pr.Table(pd.DataFrame(columns))


def broken_formulas():
    return table("broken_formulas", ["slip"], checks=("Checks that fail", "{}"), figures=("Values that fail", "{}"))


def sampler_speed():
    return table(
        "sampler_speed",
        ["n", "coefficients", "link"],
        diffuse=("Diffuse", "{}"),
        seconds=("Seconds", "{:.2f}"),
        ess_per_second=("ESS/s", "{:,.0f}"),
        times_emcee=("Times emcee's default move", "{:.0f}"),
        stan_rhat=("Stan's R-hat", "{:.2f}"),
        times_stan=("Times Stan", "{:,.0f}"),
    )


def many_coefficients():
    counts = {"switched": ("Switched GMM weighting", "{}"), "warned": ("Warned", "{}")}
    largest = ("Largest ratio", "{:.1f}")
    return table("many_coefficients", ["coefficients"], ratio=RATIO, largest_ratio=largest, **counts)


def large_ratios():
    return table("large_ratios", ["task", "against"], ratio=RATIO)


def slow_paths():
    return table("slow_paths", ["against", "task"], ratio=("Ratio", "{:.1f}"))


def links():
    names = ("log", "logit", "cloglog", "cloglog of an incidence")
    return table("links", ["n"], **{link: (link, "{:.1f}") for link in names})


def planning():
    return table("planning", ["looks"], ratio=("Ratio, for each look", "{:.2f}"))


def entry_check():
    shares = {"warned": ("Warned, %", "{:.0f}"), "best": ("By the best possible test, %", "{:.0f}")}
    return table("entry_check", ["design"], bias=("Bias / SE", "{:.2f}"), **shares)


def short_cuts():
    errors = read("short_cuts").set_index("short_cut")["error"].rename_axis("approximation")
    return pr.Table(errors.map("{:.4f}".format).to_frame("Largest error, in SE"))


def censoring_costs():
    return table("censoring_costs", ["n", "fit"], ratio=RATIO, allocated_mb=MEGABYTES)


def grid_error():
    errors = read("grid_error").groupby("n")["error"].max()
    return pr.Table(errors.map("{:.4f}".format).to_frame("Largest change in a 95% limit, in SE"))


def scaling():
    process = ("Process, MB", "{:,.0f}")
    return table("scaling", ["task", "n", "coefficients"], seconds=SECONDS, allocated_mb=MEGABYTES, process_mb=process)


def coverage_and_width(name, rows, columns):
    frame = read(name)
    frame["cell"] = [f"{c:.1f} ({w:.2f})" for c, w in zip(frame["coverage"], frame["width"], strict=True)]
    frame["cell"] += [f", {count} diffuse" if count else "" for count in frame["diffuse"]]
    return frame.pivot_table("cell", rows, columns, aggfunc="first", sort=False)


def clusters():
    frame = coverage_and_width("clusters", "method", "n").rename(columns="{} clusters".format)
    return pr.Table(frame, title=COVERAGE_AND_WIDTH)


def curves():
    parts = [coverage_and_width(name, ["scenario", "n"], "method") for name in ("curves", "adjusted_curves")]
    return pr.Table(pd.concat(parts), title=COVERAGE_AND_WIDTH)


def small_trials():
    rows = read("small_trials").set_index(["method", "n", "scenario", "adjusted_for", "target"]).sort_index()
    rows["width"] /= rows.loc["HC3 with t", "width"].reindex(rows.index.droplevel("method")).to_numpy()
    groups = rows.groupby(["n", "method"])
    frame = groups["coverage"].agg(["min", "mean", "max"]).map("{:.1f}".format)
    frame.columns = ["Least coverage", "Mean", "Most"]
    frame["Largest relative width"] = groups["width"].max().map("{:.2f}".format)
    return pr.Table(frame)


def beside_the_paper(rows, title):
    rows = rows.set_index(["scenario", "n", "method", "adjusted_for", "target"])
    columns = {
        heading: [f"{pattern} ({pattern})".format(*pair) for pair in rows[[name, f"paper_{name}"]].to_numpy()]
        for name, (heading, pattern) in PERFORMANCE.items()
    }
    return pr.Table(pd.DataFrame(columns, rows.index), title=title, headers={"adjusted_for": "adjusted for"})


def rows_that_differ():
    rows = read("reproduction")
    others = rows[rows["misses"].notna()]
    title = f"{len(rows) - len(others)} of {len(rows)} rows agree. These do not; the paper's figures are in brackets."
    return beside_the_paper(others, title)


def diffuse_rows():
    rows = read("reproduction").query("paper_ase > 1.2 * paper_ese")
    return beside_the_paper(rows, "The rows with a diffuse posterior; the paper's figures are in brackets.")


def survival():
    return table("survival", ["estimand", "method"], **PERFORMANCE)


def censoring():
    return table("censoring", ["design", "term", "model", "method"], **PERFORMANCE, warned=("Warned, %", "{:.1f}"))


def limits():
    rows = {
        "Columns of the design": sizes.MOST_COLUMNS,
        "Coefficients of a posterior": sizes.MOST_POSTERIOR_COEFFICIENTS,
        "Values in any list of times": sizes.MOST_TAUS,
        "Values of τ in ``tau_sensitivity``": sizes.MOST_REFITS,
        "Times of one ``effect_curve``": sizes.MOST_CURVE_TIMES,
        "Levels of ``by=``": sizes.MOST_BY_LEVELS,
        "Levels of a factor in ``subgroup_effects``": sizes.MOST_SUBGROUP_LEVELS,
        "Means in one table: subgroups × arms × times": sizes.MOST_MEANS,
        "Comparisons under max-t": sizes.MOST_COMPARISONS,
        "Draws, target ESS, or permutations": sizes.MOST_DRAWS,
        "Walkers": sizes.MOST_WALKERS,
        "Replicates of a study": sizes.MOST_REPLICATES,
        "Patients of a simulated trial": sizes.MOST_SIMULATED_PATIENTS,
        "Combinations of ratios after dropout (a tenth of that for posteriors)": sizes.MOST_DROPOUT_RATIOS,
        "Looks at a trial": MOST_LOOKS,
        "Trials of a meta-analysis": sizes.MOST_TRIALS,
        "Imputations": sizes.MOST_IMPUTATIONS,
    }
    return pr.Table(pd.Series(rows).map("{:,}".format).to_frame("At most"))


def coverage():
    return table("coverage", ["design", "method"], truth=("True value", "{:.3f}"), **PERFORMANCE)


def options():
    fitted = read("options").query("not refused").astype({"warned": bool})
    sets = {"Every combination": fitted}
    unused = fitted.isna() | fitted.isin([False, "False"])
    sets |= {f"With {name}": fitted[~unused[name]] for name in fitted.columns[2:8]}
    sets["With a link"] = fitted.query("link != 'identity'")
    rows = {
        name: [
            f"{len(rows):,}",
            f"{rows['ratio'].mean():.3f}",
            f"{rows['ratio'].std():.3f}",
            f"{rows.query('not warned')['error'].mean():.2f}",
            f"{rows.query('not warned')['error'].std():.2f}",
            f"{rows['posterior_spread'].mean():.3f}",
            str(rows["faults"].notna().sum()),
        ]
        for name, rows in sets.items()
    }
    headings = ["Count", "SE ratio, mean", "SD", "Error / SE, mean", "SD ", "Posterior SD over SE", "Failed"]
    return pr.Table(pd.DataFrame.from_dict(rows, "index", columns=headings))


def sample_size():
    return table(
        "sample_size", ["scenario", "model"], n=("n", "{}"), power=("Power", "{:.3f}"), mcse=("Its SE", "{:.3f}")
    )


def hard_posteriors():
    frame = pd.read_csv(RESULTS / "hard_posteriors.csv", index_col=0)
    headings = {"reference_ess": "reference ESS", "quietly_wrong": "neither", "largest_error": "largest error"}
    return pr.Table(frame.rename(columns=headings))


def sequential():
    chances = {"type_i_error": ("One-sided level", "{:.4f}"), "type_i_error_mcse": ("Its SE", "{:.4f}")}
    chances |= {"power": ("Power", "{:.3f}"), "power_mcse": ("Its SE ", "{:.3f}")}
    return table("sequential", ["tau", "hazard_ratio", "model", "n"], look=("First look, month", "{:.1f}"), **chances)


def interim_design():
    return table("interim_design", ["futility"], seconds=SECONDS, ratio=RATIO)


def adjusted_survival():
    return table("adjusted_survival", ["times"], seconds=SECONDS, ratio=RATIO, mb=MEGABYTES)


def curves_coverage():
    frame = read("curves_coverage").set_index(["result", "method", "trial"])
    cells = frame.apply("{0[coverage]:.1f} ({0[too_high]:.1f}, {0[too_low]:.1f})".format, axis=1)
    cells += frame["warned"].map(lambda share: f"; {share:.0f}% warn" if share >= 0.5 else "")
    return pr.Table(cells.unstack("trial", sort=False).rename_axis(columns=None))


def bayes_calibration():
    return table("bayes_calibration", ["prior"], seconds=SECONDS, ratio=RATIO)


def bayes_design():
    frame = read("bayes_design")
    shown = {"n": frame["n"]}
    for name, heading, digits in (("type_i_error", "Level", 4), ("power", "Power", 3)):
        figures = frame[[name, f"{name}_mcse", f"{name}_normal"]].map(f"{{:.{digits}f}}".format)
        shown[f"{heading} (SE)"] = figures[name] + " (" + figures[f"{name}_mcse"] + ")"
        shown[f"{heading} by normal theory"] = figures[f"{name}_normal"]
    return pr.Table(pd.DataFrame(shown).set_index([frame["design"], frame["weighting"]]))


def dropout():
    return table("dropout", ["ratio"], truth=("True effect", "{:.3f}"), **PERFORMANCE)


def dropout_options():
    rows = read("dropout_options")
    figures = {
        "Count": f"{len(rows):,}",
        "SE ratio, mean": f"{rows['ratio'].mean():.3f}",
        "SD": f"{rows['ratio'].std():.3f}",
    }
    return pr.Table(pd.DataFrame(figures | {"Failed": str(rows["out"].sum())}, ["Every combination"]))


def dropout_map():
    return table("dropout_map", ["n"], seconds=("Seconds", "{:.1f}"), ratio=("Ratio", "{:.0f}"))


def shrinkage():
    coverage = {"coverage": ("Coverage, %", "{:.1f}"), "worst": ("In the worst subgroup", "{:.1f}")}
    return table("shrinkage", ["effects", "estimate"], rmse=("RMSE, months", "{:.2f}"), **coverage)


def historical_controls():
    chances = {"type_i_error": ("Type I error", "{:.3f}"), "power": ("Power", "{:.3f}")}
    return table("historical_controls", ["method", "control_mean"], **chances)


def population_prior():
    headings = {
        "effect_lower": "Effect, lower limit",
        "effect_upper": "Effect, upper limit",
        "mean_lower": "Control mean, lower limit",
        "mean_upper": "Control mean, upper limit",
    }
    return table("population_prior", ["model"], **{name: (heading, "{:.1f}") for name, heading in headings.items()})


def borrowing_costs():
    return table("borrowing_costs", ["prior"], time=("Time", "{:.2f}"), memory=("Memory", "{:.2f}"))


def tail_designs():
    return read("tails").query("events >= 10").assign(worse=lambda d: d[["lower_misses", "upper_misses"]].max(axis=1))


def tails():
    """Width and power are against the default GEE's, in the same designs."""
    frame, design = tail_designs(), ["n", "treated", "survival", "hazard_ratio", "kind"]
    default = frame[frame["method"] == "GEE, default"].set_index(design)
    rows = {}
    for method, own in frame.set_index(design).groupby("method"):
        beyond = own["worse"] > 3 + 200 * (0.03 * 0.97 / own["trials"]) ** 0.5
        rows[method] = {
            "Designs": str(len(own)),
            "Worse tail, %: median": f"{own['worse'].median():.1f}",
            "90th percentile": f"{own['worse'].quantile(0.9):.1f}",
            "Largest": f"{own['worse'].max():.1f}",
            "Over 3 by two errors": str(beyond.sum()),
            "Relative width": f"{(own['width'] / default['width']).median():.2f}",
            "Change in power": f"{(own['power'] - default['power']).mean():+.1f}",
            "Warned where over 3, %": f"{own['warned'][beyond].mean():.0f}"
            if "default" in method and beyond.any()
            else "",
        }
    title = "The width is the median ratio to the default GEE's, and the power the mean change in percentage points."
    return pr.Table(pd.DataFrame.from_dict(rows, "index"), title=title)


def score_options():
    frame = read("score_options")
    frame["cell"] = frame["lower_misses"].map("{:.1f}".format) + ", " + frame["upper_misses"].map("{:.1f}".format)
    cells = frame.pivot_table("cell", "design", "method", aggfunc="first", sort=False)
    return pr.Table(cells.rename(columns={"default": "Default", "score": "Score", "posterior": "Score posterior"}))
