"""The manual's pictures that no example draws."""

import numpy as np
from matplotlib.figure import Figure
from results_shown import read, tail_designs

import pseudoreg as pr

BLUE, ORANGE = "#0072B2", "#D55E00"


def ideas():
    trial = pr.datasets.load_gbsg()
    trial["years"] = trial["rfstime"] / 365.25
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    curves, values = figure.subplots(1, 2)
    model = pr.rmst("Surv(years, status) ~ hormon", trial, tau=5, treatment="hormon", reference="no")
    pr.plots.kaplan_meier(model, shade="difference", time_unit="years", ax=curves)
    curves.set_title("The hatched area is the time gained", loc="left", pad=48)

    pseudo = np.asarray(pr.pseudo_rmst(trial["years"], trial["status"], 5))
    for label, status, colour, marker in [("Had the event", 1, BLUE, "o"), ("Censored", 0, ORANGE, "+")]:
        rows = trial["status"] == status
        values.plot(trial["years"][rows], pseudo[rows], marker, color=colour, markersize=4, alpha=0.6, label=label)
    values.plot([0, 5, 7.3], [0, 5, 5], color="grey", linewidth=1, label="If no one were censored")
    values.set(xlabel="Observed time, years", ylabel="Pseudo-value at τ = 5, years")
    values.set_title("Every patient gets a pseudo-value", loc="left", pad=48)
    values.spines[["top", "right"]].set_visible(False)
    values.legend(frameon=False, loc="lower right")
    return figure


def reproduction():
    rows = read("reproduction")
    is_bayesian = rows["method"] == "gmm"
    groups = [("Other methods", "o", BLUE, rows[~is_bayesian]), ("Bayesian GMM", "s", ORANGE, rows[is_bayesian])]
    figure = Figure(figsize=(8, 7), layout="constrained")
    titles = {"ase": "Average SE", "ese": "Empirical SE", "bias": "Bias", "coverage": "Coverage, %"}
    for ax, (name, title) in zip(figure.subplots(2, 2).flat, titles.items(), strict=True):
        for label, marker, colour, part in groups:
            ax.plot(part[f"paper_{name}"], part[name], marker, color=colour, markersize=3.5, alpha=0.7, label=label)
        ends = [rows[[name, f"paper_{name}"]].min(axis=None), rows[[name, f"paper_{name}"]].max(axis=None)]
        ax.plot(ends, ends, color="grey", linewidth=0.8)
        ax.set(title=title, xlabel="The paper's figure", ylabel="pseudoreg's figure")
        ax.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False)
    return figure


def tails():
    figure = Figure(figsize=(9, 6), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey=True)
    for ax, (method, rows) in zip(axes.flat, tail_designs().groupby("method"), strict=True):
        for side, marker, colour in (("lower", "o", BLUE), ("upper", "^", ORANGE)):
            style = {"color": colour, "markersize": 4, "alpha": 0.75, "label": f"{side.capitalize()} limit"}
            ax.plot(rows["events"], rows[f"{side}_misses"], marker, **style)
        error = 200 * (0.025 * 0.975 / rows["trials"].median()) ** 0.5
        ax.axhspan(2.5 - error, 2.5 + error, color="grey", alpha=0.2, linewidth=0, label="2.5% ± 2 Monte Carlo errors")
        ax.set(
            title=method[0].upper() + method[1:], xscale="log", xlabel="Expected events", ylabel="Misses, % of trials"
        )
        ax.set_xticks([10, 30, 100, 300], ["10", "30", "100", "300"])
        ax.spines[["top", "right"]].set_visible(False)
        ax.label_outer()
    axes[0, 1].legend(frameon=False)
    return figure
