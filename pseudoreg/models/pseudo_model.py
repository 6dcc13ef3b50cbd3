"""What the single-τ and the curve models share: statsmodels' model interface, and the two fits."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools import numdiff

from pseudoreg.bayes.conflict import conflict_warning
from pseudoreg.bayes.density import check_size
from pseudoreg.bayes.likelihood import PseudoLikelihood
from pseudoreg.bayes.posterior import sample_posterior
from pseudoreg.bayes.sampler import MAX_DRAWS, TARGET_ESS, SamplerOptions
from pseudoreg.bayes.walkers import Moves
from pseudoreg.data.arms import find_arms
from pseudoreg.effects.borrowed_estimands import estimand_cautions
from pseudoreg.effects.control_priors import given_priors, prior_on_an_uncentred_intercept
from pseudoreg.effects.effect_priors import (
    priors_outside_the_data,
    state_priors,
)
from pseudoreg.effects.prior_units import coefficient_unit, unit_cautions
from pseudoreg.equations.satterthwaite import Satterthwaite
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.models.bayes_inputs import bayes_model, key_of_data, read_weighting, require_variance
from pseudoreg.notes import Caution, distinct, listing, warn_of
from pseudoreg.output.table import Table, add_cautions, facts_table
from pseudoreg.pseudo.cox_score import ScoreTest
from pseudoreg.pseudo.estimable import empty_cells
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.regression.covariance import OWN_DF, Sandwich
from pseudoreg.regression.description import describe_data
from pseudoreg.regression.few_clusters import few_clusters_for_gee, few_clusters_for_posterior
from pseudoreg.regression.independence import censoring_table, check_censoring
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.range_checks import of_effects, range_cautions
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.results.regression_model import RegressionModel
from pseudoreg.support.options import suggests_options
from pseudoreg.support.types import Array, CoefficientPrior, ControlPrior, CovType, EffectPrior, Seed, Weighting

_GEE = TypeVar("_GEE", bound=PseudoGEEResults, covariant=True)
_Bayes = TypeVar("_Bayes", bound=BayesGMMResults, covariant=True)


class PseudoModel(RegressionModel, Generic[_GEE, _Bayes]):
    def __repr__(self) -> str:
        return str(self._overview())

    def _repr_html_(self) -> str:
        return self._overview().as_html()

    def _overview(self) -> Table:
        table = facts_table(describe_data(self._regression, None), f"{type(self).__name__}: call fit() or fit_bayes()")
        return add_cautions(table, self._regression.overview.cautions)

    @suggests_options
    def fit(
        self, cov_type: CovType = "robust", use_t: bool | None = None, *, start_params: ArrayLike | None = None
    ) -> _GEE:
        """Solve the generalised estimating equations.

        Parameters
        ----------
        cov_type : str
            ``"robust"`` is the plain sandwich, the same as ``"HC0"``. ``"HC1"`` to ``"HC3"`` correct it for a
            small trial. With few clusters, use ``"bias_reduced"`` (Mancl-DeRouen) or ``"fay_graubard"``.
            ``"satterthwaite"``, for a small trial with or without clusters, is HC2 with its own degrees of
            freedom for each coefficient, contrast and effect (Bell and McCaffrey). ``"score"`` is that for the
            coefficients, and gives treatment effects and arms' means limits that hold each tail, however few the
            events or unequal the arms. Use it for a trial's primary analysis. It needs one τ and no clusters.
        use_t : bool, optional
            Whether intervals and tests use the t distribution. By default, only with the last four.
        start_params : optional
            Ignored: the solver finds its own start. statsmodels' ``MICE`` passes it.

        References
        ----------
        Andersen, Hansen and Klein (2004). Regression analysis of restricted mean survival time based on pseudo-
        observations. Lifetime Data Analysis 10, 335–350.

        Liang and Zeger (1986). Longitudinal data analysis using generalized linear models. Biometrika 73, 13–22.

        Examples
        --------
        >>> import pseudoreg as pr
        >>> trial = pr.datasets.load_gbsg()
        >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
        >>> model.fit("score").conf_int().loc["hormon[T.yes]"].round(1).tolist()
        [59.1, 262.3]
        """
        regression = self._regression
        sandwich = Sandwich.read(regression, GEEOptions(cov_type, use_t))
        params, root = sandwich.estimate(regression)
        cautions = few_clusters_for_gee(regression.overview, sandwich)
        if regression.lack_of_variance:
            cautions.append(
                Caution(
                    InferenceWarning,
                    "{problem} The standard errors leave that uncertainty out.",
                    "Merge levels or drop the term.",
                    problem=regression.lack_of_variance,
                    score_allows=_has_an_empty_arm(regression),
                )
            )
        df = Satterthwaite.of(regression.solution, regression.transform) if cov_type in OWN_DF else None
        results, _ = self._result_classes()
        return results(
            self,
            params,
            root,
            sandwich,
            df,
            regression.solution.correlation,
            self._raise(cautions, cov_type == "score"),
        )

    def fit_bayes(
        self,
        *,
        prior: CoefficientPrior | None = None,
        effect_prior: EffectPrior | None = None,
        control_prior: ControlPrior | None = None,
        weighting: Weighting | None = None,
        draws: int | None = None,
        seed: Seed = None,
        progress: bool | None = None,
        target_ess: int = TARGET_ESS,
        max_draws: int = MAX_DRAWS,
        moves: Moves | None = None,
        nwalkers: int | None = None,
    ) -> _Bayes:
        """Sample the posterior of the GMM pseudo-likelihood with emcee.

        Parameters
        ----------
        prior : SciPy distribution or dict, optional
            One distribution for every coefficient, or a dict of them by name; the coefficients not named keep
            the default, which is weak and does not depend on units or coding. The prior of Orsini et al.
            (2025), for times in years, is ``scipy.stats.norm(0, 10**0.5)``.
        effect_prior : SciPy distribution or dict, optional
            For the effect of the model's treatment; or by column, as in ``{"arm": scipy.stats.norm(0, 0.2)}``. It
            holds whatever the coding and interactions. It serves each arm against the reference; for a different
            one in each arm, give the column a dict by level.
            It is in the unit of time, or of probability; under another link
            than the identity, it is for the mean log ratio. With several τ, it is the effect at the last τ.
        control_prior : SciPy distribution, optional
            For the reference arm's mean in the population that these patients come from: as from historical controls,
            by `borrowed_prior`. It does not depend on the covariates' coding or centring, and needs the identity link.
        weighting : {"auto", "continuous", "fixed", "bias_reduced", "score"}, optional
            The GMM weighting, which has nothing to do with the patients' weights. ``"continuous"`` updates the
            weight matrix with β, as Orsini et al. (2025) do. ``"fixed"`` holds it at the GEE fit, and
            ``"bias_reduced"`` at its HC3 (Mancl-DeRouen) value, with the tails of a t distribution. ``"auto"`` is
            ``"continuous"`` unless that posterior is diffuse, and then ``"bias_reduced"``; the seed plays no part.
            ``"score"`` is ``"fixed"`` with a beta likelihood for each arm's mean, so that the effect's posterior holds
            each tail; it needs the model's treatment, the identity link, one τ and no clusters.
            The default is ``"auto"``, or ``"fixed"`` for several τ and for any link but the identity.
        draws : int, optional
            A fixed number of draws, rounded up if it does not divide among the chains. By default, sampling
            goes on until bulk and tail ESS reach `target_ess` and R-hat is at most 1.01.
        seed : int or Generator, optional
            Fits of different data have independent draws, even with one seed.
        progress : bool, optional
            By default, a bar appears after two seconds.
        target_ess : int
            The effective sample size that every coefficient must reach, when `draws` is not given.
        max_draws : int
            The cap on the draws kept, when `draws` is not given.
        moves : emcee move or list, optional
            As ``emcee.EnsembleSampler`` takes them, such as ``emcee.moves.DEMove()``. The default is our own move,
            which draws from a mixture that is fitted to the posterior, and is much quicker.
        nwalkers : int, optional
            By default, up to 96 for our move; for emcee's, four for each coefficient and at least 32.

        Warns
        -----
        DiffusePosteriorWarning
            If a posterior SD or interval is over 1.5 times the sandwich's.
        PriorConflictWarning
            If a prior is at odds with the GEE estimate, or seems to be in another unit.
        ConvergenceWarning
            If the cap comes before the targets.

        References
        ----------
        Orsini, Lesaffre, Yin, Brard, Dejardin and Le Teuff (2025). Bayesian analysis of restricted mean survival time
        adjusted for covariates using pseudo-observations. arXiv:2503.05225.

        Yin (2009). Bayesian generalized method of moments. Bayesian Analysis 4, 191–207.

        Examples
        --------
        >>> import pseudoreg as pr
        >>> trial = pr.datasets.load_gbsg()
        >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
        >>> bayes = model.fit_bayes(seed=1)
        >>> f"{bayes.prob('hormon[T.yes]', above=90):.1f}"
        '0.9'
        """
        regression, overview, tau = self._regression, self._regression.overview, self._regression.horizon.taus[-1]
        check_size(len(regression.names))
        given = given_priors(regression, prior, effect_prior, control_prior)
        options = SamplerOptions.read(draws, target_ess, max_draws, seed, progress, moves, nwalkers)
        weighting, switch = read_weighting(regression, weighting)
        model = bayes_model(regression, given, weighting)
        misplaced = estimand_cautions(regression, given) + unit_cautions(
            given, regression.quantity, regression.link, tau
        )

        sampled = sample_posterior(model, weighting, switch, options, key_of_data(regression))
        posterior, density = sampled.posterior, sampled.density
        cautions, unit = list(sampled.cautions), coefficient_unit(regression.link, regression.quantity, tau)
        if conflict := conflict_warning(given, density.offset, density.slopes, unit):
            cautions.append(conflict)
        cautions += priors_outside_the_data(regression, given) + misplaced
        cautions += prior_on_an_uncentred_intercept(regression, given)
        cautions += few_clusters_for_posterior(overview, posterior.weighting)
        priors = state_priors(regression, density.prior)
        _, results = self._result_classes()
        borrowed = distinct(
            *(p.distribution.borrowed.cautions for p in given if p.distribution.borrowed)
        )  # raised already
        kept = self._raise(cautions, weighting == "score") + borrowed
        return results(self, posterior, priors, regression.solution.correlation, kept, sampled.sampler)

    def check_censoring(self) -> Table:
        """Test whether censoring depends on the formula's terms, which ordinary pseudo-values assume it does not.

        Returns
        -------
        Table
            The score test of a Cox model of censoring, with ``statistic``, ``df`` and ``pvalue``: a row for each
            term on its own, and a last row, ``Overall``. It covers the formula's terms and the propensity
            model's, and says nothing of other covariates. With `censoring`, it tests what each adds to those
            terms, unless they are all among them.
        """
        regression, stored = self._regression, self._regression.overview.censoring_test
        if stored is not None:
            return censoring_table(regression.overview, [ScoreTest(*test) for test in stored])
        trial, tau = regression.trial, regression.horizon.taus[-1]
        tests, *_ = check_censoring(trial, TimeOrder.by_stratum(trial.outcome, tau, trial.strata), tau, None)
        return censoring_table(regression.overview, tests)

    def predict(self, params: ArrayLike | Mapping[str, float], exog: ArrayLike | None = None) -> Array:
        """The means for a design matrix, by default the model's own."""
        matrix = (
            self._regression.horizon.expand(self._regression.trial.exog) if exog is None else np.asarray(exog, float)
        )
        return self._regression.link.inverse(matrix @ self._read_params(params))

    def loglike(self, params: ArrayLike | Mapping[str, float]) -> float:
        """The GMM log pseudo-likelihood of Orsini et al. (2025), −½ UᵀC⁻¹U, which is 0 at the GEE fit."""
        return self._log_likelihood(self._standard(params))

    def score(self, params: ArrayLike | Mapping[str, float]) -> Array:
        """The gradient of `loglike`, by central differences."""
        gradient = numdiff.approx_fprime(self._standard(params), self._log_likelihood, epsilon=1e-4, centered=True)
        return np.ravel(gradient) @ self._to_standard

    def hessian(self, params: ArrayLike | Mapping[str, float]) -> Array:
        """The second derivatives of `loglike`, by central differences."""
        curvature = numdiff.approx_hess3(self._standard(params), self._log_likelihood, epsilon=1e-3)
        return self._to_standard.T @ curvature @ self._to_standard

    def information(self, params: ArrayLike | Mapping[str, float]) -> Array:
        """Minus the `hessian`. At the GEE fit with the identity link, its inverse is the sandwich variance."""
        return -self.hessian(params)

    @cached_property
    def _likelihood(self) -> PseudoLikelihood:
        check_size(len(self._regression.names))
        require_variance(self._regression)
        return PseudoLikelihood(self._regression.solution, "continuous", exact=True)

    @cached_property
    def _to_standard(self) -> Array:
        return np.linalg.solve(self._likelihood.root, np.linalg.inv(self._regression.transform))

    @property
    def _log_likelihood(self) -> Callable[[Array], float]:
        return lambda point: float(self._likelihood(point[:, None])[0])

    def _standard(self, params: ArrayLike | Mapping[str, float]) -> Array:
        regression = self._regression
        return self._to_standard @ (self._read_params(params) - regression.transform @ regression.solution.coefficients)

    def _read_params(self, params: ArrayLike | Mapping[str, float]) -> Array:
        names = self._regression.names
        if isinstance(params, Mapping | pd.Series) and set(params.keys()) == set(names):
            params = [params[name] for name in names]
        values = np.asarray(params, float)
        if values.shape != (len(names),):
            raise ValueError(f"params has shape {values.shape}, but the coefficients are {listing(names)}.")
        return values

    def _result_classes(self) -> tuple[type[_GEE], type[_Bayes]]:
        raise NotImplementedError

    def _raise(self, cautions: list[Caution], is_score: bool) -> list[Caution]:
        """Raise a fit's warnings, and return all that its results must keep.

        Of an arm with no event, score limits need no warning, but the tables of coefficients keep it.
        """
        regression, solution = self._regression, self._regression.solution
        fitted = solution.equations.mean(solution.coefficients)
        shared = range_cautions(regression.trial, regression.quantity, regression.link, regression.horizon.taus, fitted)
        if regression.overview.dependent_censoring:
            shared.append(regression.overview.dependent_censoring)
        if solution.caution:
            shared.append(Caution(InferenceWarning, solution.caution))
        warn_of(of_effects(shared + cautions, is_score))
        return shared + cautions


AnyModel: TypeAlias = PseudoModel[PseudoGEEResults, BayesGMMResults]


def _has_an_empty_arm(regression: PseudoRegression) -> bool:
    """Whether an arm of the model's treatment has no event, or no one free of it, which accounts for the lack."""
    trial, taus = regression.trial, regression.horizon.taus
    arms = [find_arms(trial, None)] if trial.treatment else []
    return any(empty_cells(trial.outcome, regression.quantity, taus, arms))
