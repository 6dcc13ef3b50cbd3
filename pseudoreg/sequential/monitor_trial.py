"""A design, applied to the looks of the real trial."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from pseudoreg.sequential.bayes_design import BayesDesign
from pseudoreg.sequential.by_bounds import monitor_by_bounds
from pseudoreg.sequential.by_posterior import monitor_by_posterior
from pseudoreg.sequential.looks import LookOption, read_looks
from pseudoreg.sequential.monitoring import Monitoring
from pseudoreg.sequential.sequential_design import Design
from pseudoreg.support.options import check_number, resolve_seed, suggests_options
from pseudoreg.support.types import CovType, SciPyDistribution, Seed, Weighting


@suggests_options
def monitor(
    looks: Sequence[LookOption | None],
    design: Design | BayesDesign,
    *,
    information: float | None = None,
    overrun: LookOption | None = None,
    identifier: str | None = None,
    margin: float = 0,
    prior: SciPyDistribution | None = None,
    treatment: str | None = None,
    more_is_better: bool | None = None,
    cov_type: CovType | None = None,
    seed: Seed = None,
) -> Monitoring:
    """Judge the looks so far.

    Under a `Design`, the bounds are worked out again at the information that each look reached. The last planned look
    spends what is left of the level; under a spending function, so does any look that reaches `information`. If the
    trial goes on past an efficacy bound, the later bounds stay as they were.

    Under a `BayesDesign`, each look's posterior is sampled with the design's priors. Where a probability is too near
    its threshold for the Monte Carlo error, more is sampled, and the table says so.

    Parameters
    ----------
    looks : list
        In order: models, such as `cut` gives; their fits, saved or not; or pairs ``(estimate, se)``. Under a `Design`,
        a Bayesian fit gives its posterior to the predictive probability, and its model's GEE fit to everything else.
        Under a `BayesDesign` it gives its model and its weighting. Where each look has its own rule, None stands for
        one that was not taken.
    design : Design or BayesDesign
    information : float, optional
        The planned maximum, as in ``sample_size(...).information``: 1 / SE², in the unit of the effect. It is needed
        for conditional power, and for a spending function at one τ.
    overrun : model, fit or pair, optional
        All the data, with those that came in after the stop at the last of `looks`. It changes `adjusted`, and not the
        decision.
    identifier : str, optional
        With a τ for each look, the column by which patients are matched between looks. By default, the row labels.
    margin : float
        For non-inferiority, the difference at its edge.
    prior : SciPy distribution, optional
        Of the effect, for the predictive probability of the looks that are not Bayesian fits. By default it is flat.
    treatment : str, optional
        By default, the models'.
    more_is_better : bool, optional
        Pass False for pairs of numbers about time lost or an incidence. A model knows its own direction.
    cov_type : str, optional
        As for `fit`, for the looks that are models. Under ``"score"``, z is the normal quantile of the score's p-value,
        and the information is that under the hypothesis. A `BayesDesign` then has the score weighting.
    seed : int, optional
        For the posteriors. Give the protocol's, so that every meeting sees the earlier looks unchanged.

    Returns
    -------
    Monitoring
        A `Table` with a `plot`, and with `adjusted` estimates once the trial has stopped.

    References
    ----------
    Lan and DeMets (1983). Discrete sequential boundaries for clinical trials. Biometrika 70, 659–663.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> control = pr.simulation.Weibull.from_median(12)
    >>> scenario = pr.simulation.Scenario(control=control, experimental=control.times(0.6), accrual=24, duration=48)
    >>> trial = scenario.sample(400, seed=1, entry=True)
    >>> model = pr.rmst("Surv(time, event) ~ A", trial, tau=12, treatment="A")
    >>> look = pr.sequential.cut(model, at=18, entry="entry")
    >>> table = pr.sequential.monitor([look], pr.sequential.Design([0.6, 1]), information=8)
    """
    margin, has_own_taus = check_number("margin", margin), isinstance(design, Design) and design.taus is not None
    if identifier is not None and not has_own_taus:
        raise ValueError("identifier= is for a Design with taus=. At one τ no patient need be matched: leave it out.")
    most = None if information is None else check_number("information", information, above=0)
    read = partial(read_looks, looks, overrun, treatment, margin, cov_type, not has_own_taus)
    if not isinstance(design, BayesDesign):
        return monitor_by_bounds(read, design, most, identifier, prior, more_is_better)
    if margin:
        raise ValueError(f"A BayesDesign holds its own margin, as in success={{{margin:g}: 0.975}}. Leave out margin=.")
    if prior is not None:
        raise ValueError("A BayesDesign holds its own priors. Leave out prior=.")
    if cov_type not in (None, "score"):
        raise ValueError(
            f"A posterior has no cov_type={cov_type!r}. Leave it out, pass 'score', or give fits with your weighting."
        )
    weighting: Weighting | None = None if cov_type is None else "score"
    return monitor_by_posterior(read, design, most, more_is_better, weighting, resolve_seed(seed))
