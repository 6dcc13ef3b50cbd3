"""What the single-τ and the curve models share: statsmodels' model interface, and the two fits."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from statsmodels.base.model import LikelihoodModel
from statsmodels.tools import numdiff

from pseudoreg._options import listing
from pseudoreg._typing import Array, Seed
from pseudoreg.bayes.conflict import conflict_warning
from pseudoreg.bayes.likelihood import PseudoLikelihood
from pseudoreg.bayes.posterior import MAX_DRAWS, TARGET_ESS, Settings, check_size, sample_posterior
from pseudoreg.bayes.priors import read_prior
from pseudoreg.equations import LINKS
from pseudoreg.exceptions import InferenceWarning, PseudoregWarning, UndefinedFitError, warn
from pseudoreg.models.bayes_results import BayesGMMResults
from pseudoreg.models.cautions import few_clusters_for_gee, few_clusters_for_posterior, switch_for_few_clusters
from pseudoreg.models.covariance import Sandwich
from pseudoreg.models.effect_priors import add_effect_priors, priors_outside_the_data, state_priors
from pseudoreg.models.gee_results import PseudoGEEResults
from pseudoreg.models.problem import Problem
from pseudoreg.models.storage import Storable
from pseudoreg.satterthwaite import Satterthwaite


class PseudoModel(Storable, LikelihoodModel):
    _gee_class: ClassVar[type[PseudoGEEResults]] = PseudoGEEResults
    _bayes_class: ClassVar[type[BayesGMMResults]] = BayesGMMResults

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        facts, horizon, size = problem.facts, problem.horizon, len(problem.names)
        if problem.pseudo is None:  # statsmodels cannot be built without rows
            super().__init__(np.zeros(2), np.ones((2, size)), hasconst=facts.has_constant)
            self.endog = self.exog = self.data.endog = self.data.exog = None
        else:
            super().__init__(problem.pseudo.ravel(), horizon.expand(problem.trial.exog), hasconst=facts.has_constant)
        self.data.xnames, self.data.ynames = list(problem.names), facts.quantity
        self.formula, self.link, self.cause = facts.formula, horizon.link, facts.cause
        self.nobs = facts.patients
        self.df_model = size - facts.has_constant * len(horizon.knots)
        self.df_resid = facts.patients - len(problem.design.names)

    @classmethod
    def _from_problem(cls, problem: Problem) -> Self:
        model = cls.__new__(cls)
        PseudoModel.__init__(model, problem)
        return model

    def fit(self, cov_type: str = "robust", use_t: bool | None = None) -> PseudoGEEResults:
        """Solve the generalised estimating equations.

        Parameters
        ----------
        cov_type : str
            ``"robust"`` is the plain sandwich, the same as ``"HC0"``. ``"HC1"`` to ``"HC3"`` correct it for a
            small trial. With few clusters, use ``"bias_reduced"`` (Mancl-DeRouen) or ``"fay_graubard"``.
            ``"satterthwaite"``, for a small trial with or without clusters, is HC2 with its own degrees of
            freedom for each coefficient, contrast and effect (Bell and McCaffrey).
        use_t : bool, optional
            Whether intervals and tests use the t distribution. By default, only with the last three.
        """
        problem = self._problem
        sandwich = Sandwich.read(problem, cov_type, use_t)
        params, root = sandwich.estimate(problem)
        cautions = few_clusters_for_gee(problem.facts, sandwich)
        if problem.lack_of_variance:
            remedy = "The standard errors leave that uncertainty out. Merge levels or drop the term."
            cautions.append(InferenceWarning(f"{problem.lack_of_variance} {remedy}"))
        df = Satterthwaite.of(problem.solution, problem.transform) if cov_type == "satterthwaite" else None
        return self._gee_class(self, params, root, sandwich, df, problem.solution.correlation, self._raise(cautions))

    def fit_bayes(
        self,
        *,
        prior: Any = None,
        effect_prior: Any = None,
        weighting: str | None = None,
        draws: int | None = None,
        seed: Seed = None,
        progress: bool | None = None,
        target_ess: int = TARGET_ESS,
        max_draws: int = MAX_DRAWS,
    ) -> BayesGMMResults:
        """Sample the posterior of the GMM pseudo-likelihood.

        Parameters
        ----------
        prior : SciPy distribution or dict, optional
            One distribution for every coefficient, or a dict of them by name; the coefficients not named keep
            the default, which is weak and does not depend on units or coding. The paper's prior, for times in
            years, is ``scipy.stats.norm(0, 10**0.5)``.
        effect_prior : dict, optional
            A distribution for the effect of a treatment column, such as ``{"arm": scipy.stats.norm(0, 0.2)}``,
            whatever its coding and interactions. It serves each arm against the reference; for a different one
            in each arm, give a dict by level. It is in the unit of time, or under the log link for the mean log
            ratio. For a curve, it is the effect at the last τ.
        weighting : {"auto", "continuous", "fixed", "bias_reduced"}, optional
            ``"continuous"`` is the paper's. ``"fixed"`` holds the weight matrix at the GEE fit, and
            ``"bias_reduced"`` at its HC3 (Mancl-DeRouen) value, with the tails of a t distribution. ``"auto"`` is
            the paper's unless that posterior is diffuse, and then ``"bias_reduced"``; the seed plays no part.
            The default is ``"auto"``, or ``"fixed"`` for curves and the log link.
        draws : int, optional
            A fixed number of draws, rounded up if it does not divide among the chains. By default, sampling
            goes on until bulk and tail ESS reach `target_ess` and R-hat is at most 1.01.
        seed : int or Generator, optional
        progress : bool, optional
            By default, a bar appears after two seconds.
        target_ess : int
        max_draws : int
            The cap on the draws kept, when `draws` is not given.

        Warns
        -----
        DiffusePosteriorWarning
            If a posterior SD or interval is over 1.5 times the sandwich's.
        PriorConflictWarning
            If a prior is at odds with the GEE estimate, or seems to be in another unit.
        ConvergenceWarning
            If the cap comes before the targets.
        """
        problem, taus = self._problem, self._problem.horizon.taus
        check_size(len(problem.names))
        if weighting is None:
            weighting = "fixed" if problem.horizon.is_curve or self.link == "log" else "auto"
        switch = switch_for_few_clusters(problem.facts) if weighting == "auto" else ""
        if switch:
            weighting = "bias_reduced"
        given = add_effect_priors(problem, read_prior(prior, problem.names), effect_prior)
        settings = Settings(problem.names, given, weighting, draws, target_ess, max_draws, seed, progress)
        self._require_variance()
        row_taus = np.tile(taus, problem.facts.patients) if problem.horizon.is_curve else taus
        df = problem.facts.units - problem.facts.unit_level_columns
        posterior, density, cautions = sample_posterior(problem.solution, problem.transform, row_taus, settings, df)
        posterior = replace(posterior, switch=switch or posterior.switch)
        unit = "that of a log ratio" if self.link == "log" else f"that of the times, where τ is {taus[-1]:.6g}"
        if conflict := conflict_warning(given, density.offset, density.slopes, unit):
            cautions.append(conflict)
        cautions += priors_outside_the_data(problem, given)
        cautions += few_clusters_for_posterior(problem.facts, posterior.weighting)
        priors = state_priors(problem, density.prior)
        return self._bayes_class(self, posterior, priors, problem.solution.correlation, self._raise(cautions))

    def predict(self, params: Any, exog: Any = None) -> Array:
        """The means for a design matrix, by default the model's own."""
        matrix = self._problem.horizon.expand(self._problem.trial.exog) if exog is None else np.asarray(exog, float)
        return LINKS[self.link].inverse(matrix @ self._read_params(params))

    def loglike(self, params: Any) -> float:
        """The paper's GMM log pseudo-likelihood, −½ UᵀC⁻¹U, which is 0 at the GEE fit."""
        return self._log_likelihood(self._standard(params))

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`, by central differences."""
        gradient = numdiff.approx_fprime(self._standard(params), self._log_likelihood, epsilon=1e-4, centered=True)
        return np.ravel(gradient) @ self._to_standard

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`, by central differences."""
        curvature = numdiff.approx_hess3(self._standard(params), self._log_likelihood, epsilon=1e-3)
        return self._to_standard.T @ curvature @ self._to_standard

    def information(self, params: Any) -> Array:
        """Minus the `hessian`. At the GEE fit with the identity link, its inverse is the sandwich variance."""
        return -self.hessian(params)

    @cached_property
    def _likelihood(self) -> PseudoLikelihood:
        check_size(len(self._problem.names))
        self._require_variance()
        return PseudoLikelihood(self._problem.solution, "continuous")

    @cached_property
    def _to_standard(self) -> Array:
        return np.linalg.solve(self._likelihood.root, np.linalg.inv(self._problem.transform))

    @property
    def _log_likelihood(self) -> Callable[[Array], float]:
        return lambda point: float(self._likelihood(point[:, None])[0])

    def _standard(self, params: Any) -> Array:
        problem = self._problem
        return self._to_standard @ (self._read_params(params) - problem.transform @ problem.solution.coefficients)

    def _read_params(self, params: Any) -> Array:
        names = self._problem.names
        if hasattr(params, "keys") and set(params.keys()) == set(names):
            params = [params[name] for name in names]
        values = np.asarray(params, float)
        if values.shape != (len(names),):
            raise ValueError(f"params has shape {values.shape}, but the coefficients are {listing(names)}.")
        return values

    def _raise(self, cautions: list[PseudoregWarning]) -> list[str]:
        """Raise a fit's warnings, and return all that its results must keep."""
        if self._problem.solution.caution:
            cautions = [InferenceWarning(self._problem.solution.caution), *cautions]
        for caution in cautions:
            warn(caution)
        return [str(caution) for caution in cautions]

    def _require_variance(self) -> None:
        if self._problem.lack_of_variance:
            raise UndefinedFitError(
                f"{self._problem.lack_of_variance} The pseudo-likelihood is not defined without it. Merge levels, "
                "use fewer terms, or choose a later tau."
            )

    def _to_state(self) -> dict[str, Any]:
        return self._problem.to_state()

    @classmethod
    def _from_state(cls, state: Mapping[str, Any]) -> Self:
        return cls._from_problem(Problem.from_state(state))
