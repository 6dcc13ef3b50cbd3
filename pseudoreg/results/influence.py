"""How far each patient moves the fit, by the estimating equations with the others' pseudo-values held."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from pseudoreg.equations import sandwiches
from pseudoreg.equations.solver import joined
from pseudoreg.notes import Caution, distinct, with_cautions
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.cells import label_text
from pseudoreg.output.line_plots import draw_influence
from pseudoreg.output.reader_words import ReportLabels
from pseudoreg.output.redrawing import can_be_redrawn
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.options import check_count
from pseudoreg.support.types import Array

_MOST_NAMED = 30


class PseudoInfluence:
    """What `get_influence` returns, under statsmodels' names. With clusters, each row is a whole cluster.

    Attributes
    ----------
    hat_matrix_diag : ndarray
        The leverage, which sums to the number of coefficients.
    dfbeta : ndarray
        The coefficients less those without that patient, by one step, with a column for each. The step allows for the
        fitting of weights and of a model of censoring. For a posterior it is the likelihood's, which a prior damps.
    dfbetas : ndarray
        The same, in this fit's standard errors.
    cooks_distance : tuple of ndarray
        As in statsmodels: the distances, under this fit's covariance, and their p-values.
    """

    def __init__(self, regression: PseudoRegression, covariance: Array, cautions: Sequence[Caution]) -> None:
        solution, trial, size = regression.solution, regression.trial, len(regression.names)
        by_piece = [
            piece.equations.units.sum(np.square(piece.jacobian @ solution.inverse_root).sum(axis=1, keepdims=True))
            for piece in solution.pieces()
        ]
        self.hat_matrix_diag = joined(by_piece)[:, 0]
        self.dfbeta = sandwiches.influence(solution, leverage_power=1) @ regression.transform.T
        errors = np.sqrt(np.diag(covariance))
        errors = np.where(errors > 0, errors, np.inf)
        self.dfbetas = self.dfbeta / errors
        inverse = np.linalg.pinv(covariance / np.outer(errors, errors), hermitian=True)
        distances = np.einsum("ip,ip->i", self.dfbetas @ inverse, self.dfbetas) / size
        self.cooks_distance = distances, stats.f.sf(distances, size, max(len(distances) - size, 1))
        self._labels = trial.index if trial.groups is None else pd.Index(trial.groups.levels, name=trial.groups.name)
        self._names, self._cautions = list(regression.names), distinct(cautions)
        self._naming = regression.naming
        self._unit = "Row" if trial.groups is None else "Cluster"

    def summary_frame(self) -> pd.DataFrame:
        """By row label: ``dfb_`` and each coefficient's name for its `dfbetas`, ``cooks_d`` and ``hat_diag``."""
        frame = pd.DataFrame(self.dfbetas, self._labels, [f"dfb_{name}" for name in self._names])
        frame = frame.assign(cooks_d=self.cooks_distance[0], hat_diag=self.hat_matrix_diag)
        return with_cautions(frame, self._cautions)

    @can_be_redrawn
    def plot(self, count: int = 10, *, labels: ReportLabels = None, ax: Panels = None) -> Figure:
        """The patients of greatest Cook's distance, each with the coefficient that they move most, and how far."""
        distances = self.cooks_distance[0]
        rows = np.argsort(-distances, kind="stable")[: check_count("count", count, 1, _MOST_NAMED)]
        moved = np.abs(self.dfbetas[rows]).argmax(axis=1)
        names = [f"{self._unit} {label_text(label)}" for label in self._labels[rows]]
        named = str if labels is None else self._naming.words(labels, self._names).coefficient
        moves = [
            f"{named(self._names[column])} by {self.dfbetas[row, column]:+.2f} SE"
            for row, column in zip(rows, moved, strict=True)
        ]
        figure = draw_influence(distances[rows], names, moves, float(np.mean(distances)), ax)
        return add_caption(figure, ax, self._cautions, labels=labels)

    plot_influence = plot
