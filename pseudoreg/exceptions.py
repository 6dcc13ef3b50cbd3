"""The package's warnings and errors."""

from statsmodels.tools import sm_exceptions


class PseudoregWarning(UserWarning):
    """Base class of every warning that pseudoreg raises."""


class DataWarning(PseudoregWarning):
    """The data may not mean what the formula takes them to mean."""


class MissingDataWarning(DataWarning):
    """Incomplete rows were dropped."""


class FollowUpWarning(DataWarning):
    """Follow-up in one arm or level ends before τ."""


class InferenceWarning(PseudoregWarning):
    """The estimates stand, but their intervals or their reading need care."""


class ShortIntervalWarning(InferenceWarning):
    """A symmetric interval is too short on one side. Score limits hold each tail."""


class FewClustersWarning(InferenceWarning):
    """There are too few clusters for the chosen inference."""


class DiffusePosteriorWarning(InferenceWarning):
    """Much of the posterior lies in the flat tails of the pseudo-likelihood."""


class PriorConflictWarning(InferenceWarning):
    """A prior is at odds with the data, or seems to be in another unit."""

    is_plain_conflict = False  # and no sign of a slip


class CensoringWarning(InferenceWarning):
    """Censoring depends on the covariates, which the pseudo-values in use assume that it does not."""


class ConvergenceWarning(PseudoregWarning, sm_exceptions.ConvergenceWarning):
    """The sampler stopped before its diagnostics were good enough."""


class NotApplicableError(AttributeError, NotImplementedError):
    """A statsmodels member that has no meaning for this fit. `hasattr` reports it as absent."""


class UndefinedFitError(ValueError):
    """These data cannot support this method, though another may serve. It is no mistake in the call."""
