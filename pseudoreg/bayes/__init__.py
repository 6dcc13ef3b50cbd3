"""The Bayesian GMM: priors, the pseudo-likelihood, and a sampler made for it.

The density and the proposal work in standard coordinates z, in which the GEE fit is 0 and its sandwich variance is
the identity. A batch of points is an array (coefficients, points).

`posterior.sample_posterior` is the way in. It builds the density from `likelihood` and `priors`, fits a `mixture` to
it (`starts`, then `adaptation`), judges its `diffuseness`, and has emcee run the `walkers`, in the user's
coefficients and by the `mixture_move`, until the `sampler` is satisfied.
"""
