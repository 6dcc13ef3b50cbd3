"""Posterior densities, tail probabilities and traces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pseudoreg.output.canvas import GREY, Figure, LegendEntry, Panels, add_legend, colour, line_style, name_axes, panels
from pseudoreg.support.types import Array

_CHAINS_SHOWN = 4
_TALLEST_PRIOR = 3  # times the posterior, which a spike would otherwise flatten


@dataclass(frozen=True)
class DrawnCurve:
    label: str
    draws: Array
    prior: Callable[[Array], Array] | None = None

    def times(self, factor: float) -> "DrawnCurve":
        prior = self.prior
        rescaled = None if prior is None else lambda values: prior(values / factor) / factor
        return DrawnCurve(self.label, self.draws * factor, rescaled)


def draw_densities(
    curves: Sequence[DrawnCurve],
    tail: Callable[[Array], Array] | None,
    notes: Sequence[str],
    x_label: str,
    given: Panels,
) -> Figure:
    """`tail` marks the values to shade, and `notes` gives each panel's probability."""
    several = len(curves) > 1
    figure, axes = panels(given, len(curves), (3.7, 2.7) if several else (6.4, 3.8), columns=2)
    for ax, curve, note in zip(axes, curves, notes, strict=True):
        grid, density = _density(curve.draws)
        entries: list[LegendEntry] = [(ax.plot(grid, density, **line_style(0))[0], "Posterior")]
        top = density.max()
        if curve.prior is not None:
            prior = curve.prior(grid)
            entries.append((ax.plot(grid, prior, **line_style(1))[0], "Prior"))
            top = min(np.nanmax(prior, initial=top), _TALLEST_PRIOR * top)
        if tail is not None:
            entries.append(
                (ax.fill_between(grid, density, where=tail(grid), color=colour(0), alpha=0.3, linewidth=0), note)
            )
        ax.set(xlim=grid[[0, -1]], ylim=(0, top * 1.1), yticks=[])
        name_axes(ax, x_label, "Density", curve.label)
        add_legend(ax, entries)
    return figure


def draw_exceedance(curves: Sequence[DrawnCurve], below: bool, x_label: str, given: Panels) -> Figure:
    figure, (ax,) = panels(given, size=(6.4, 3.8))
    limits = np.array([np.quantile(curve.draws, [0.0005, 0.9995]) for curve in curves])
    grid, entries = np.linspace(limits.min(), limits.max(), 400), []
    for position, curve in enumerate(curves):
        shares = np.searchsorted(np.sort(curve.draws), grid) / len(curve.draws)
        entries.append((ax.plot(grid, shares if below else 1 - shares, **line_style(position))[0], curve.label))
    ax.set(xlim=grid[[0, -1]], ylim=(0, 1.02))
    ax.grid(color="#E0E0E0", linewidth=0.6)
    name_axes(ax, f"Threshold: {x_label}", f"Probability of being {'below' if below else 'above'} it")
    add_legend(ax, entries)
    return figure


def draw_traces(chains: Array, titles: Sequence[str], given: Panels) -> Figure:
    """A few chains as lines, over the spread of all of them. `chains` is (walkers, steps, quantities)."""
    figure, axes = panels(given, len(titles), (3.8, 2.1) if len(titles) > 1 else (6.4, 3.2), columns=2)
    steps = np.arange(0, chains.shape[1], 1 + chains.shape[1] // 400)
    for ax, title, draws in zip(axes, titles, np.moveaxis(chains[:, steps], 2, 0), strict=True):
        band = ax.fill_between(steps, *np.quantile(draws, [0.05, 0.95], axis=0), color=GREY, alpha=0.22, linewidth=0)
        lines = [
            ax.plot(steps, chain, color=colour(k), linewidth=0.55)[0] for k, chain in enumerate(draws[:_CHAINS_SHOWN])
        ]
        ax.set_xlim(steps[0], steps[-1])
        name_axes(ax, "Draw", title=title)
    entries: list[LegendEntry] = [(lines[0], f"{len(lines)} chains"), (band, f"90% of all {len(draws)}")]
    if given is None:  # over every panel, since it is of them all
        figure.legend(*zip(*entries, strict=True), loc="outside upper left", ncols=2, frameon=False, fontsize=9)
    else:
        add_legend(axes[0], entries)
    return figure


def _density(draws: Array) -> tuple[Array, Array]:
    """A Gaussian kernel estimate, reflected at the extreme draws so that a bounded prior keeps its edge."""
    low, high = np.quantile(draws, [0.001, 0.999])
    margin = 0.12 * (high - low) or 1e-9
    edges = np.linspace(low - margin, high + margin, 2401)
    grid, step = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    density = np.histogram(draws, edges)[0] / (len(draws) * step)
    # The narrowest fifth of the draws sets the bandwidth, so that a spike is not smeared. For a normal it is SD / 2.
    ranked, fifth = np.sort(draws), len(draws) // 5
    bandwidth = max(2.4 * (ranked[fifth:] - ranked[: len(ranked) - fifth]).min() * len(draws) ** -0.2, step / 2)
    inside = slice(*np.flatnonzero(density)[[0, -1]] + [0, 1])
    density[inside] = ndimage.gaussian_filter1d(density[inside], bandwidth / step, mode="reflect")
    return grid, density
