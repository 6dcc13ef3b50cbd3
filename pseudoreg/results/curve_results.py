"""Results at several τ, which can be read as a curve."""

from __future__ import annotations

from typing import TypeVar

from pseudoreg.effects.estimates import DrawnEstimates, NormalEstimates
from pseudoreg.output.table import Table
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.results.pseudo_results import PseudoResults
from pseudoreg.support.limits import MOST_CURVE_TIMES, check_limit
from pseudoreg.support.types import Columns, Scale, Times

_Estimates = TypeVar("_Estimates", NormalEstimates, DrawnEstimates)


class _CurveResults(PseudoResults[_Estimates]):
    def effect_curve(
        self,
        treatment: str | None = None,
        *,
        taus: Times | None = None,
        by: Columns | None = None,
        scale: Scale = "difference",
        above: float | None = None,
        below: float | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """The standardised effect at each τ, with pointwise intervals and a simultaneous band.

        Parameters
        ----------
        treatment, by, scale, alpha
            As for `treatment_effect`.
        taus : sequence of float, optional
            Within the fitted range; by default, the fitted values. The band holds over these.
        above, below : float, optional
            For a posterior, add ``prob``, that the effect passes this threshold at each τ, and
            ``prob_throughout``, that it does so at all of `taus`.

        Returns
        -------
        Table
            Its frame has ``tau``, ``estimate``, ``se``, ``lower``, ``upper``, ``band_lower`` and ``band_upper``.
        """
        horizon = self._regression.horizon
        chosen = horizon.taus if taus is None else horizon.select(taus, "taus")
        check_limit("taus has {} values", len(chosen), MOST_CURVE_TIMES, "The curve is smooth: 100 draw it well.")
        return self._effects_table(treatment, by, scale, chosen, above, below, alpha, curve=True)


class CurveGEEResults(_CurveResults[NormalEstimates], PseudoGEEResults):
    """`PseudoGEEResults` of a curve, with `effect_curve`."""

    _kind = "curve_gee"


class CurveBayesResults(_CurveResults[DrawnEstimates], BayesGMMResults):
    """`BayesGMMResults` of a curve, with `effect_curve`."""

    _kind = "curve_bayes"
