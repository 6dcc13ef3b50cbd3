"""Opening saved results of either fit."""

from collections.abc import Mapping
from typing import BinaryIO

from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.support.types import FilePath


def load(
    fname: FilePath | BinaryIO, *, namespace: Mapping[str, object] | None = None
) -> PseudoGEEResults | BayesGMMResults:
    """Read results that `save` wrote. A pickle can run code: open only files from a source that you trust.

    Parameters
    ----------
    fname : path or binary file
    namespace : dict, optional
        Local functions that the formula calls, by name.
    """
    return PseudoGEEResults.load(fname, namespace=namespace)
