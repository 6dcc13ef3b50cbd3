"""A pickle names the module of each class. These have moved, and their old names stay importable for such files."""

import sys

from pseudoreg.notes import note

_MOVED = {
    "estimates": "effects.estimates",
    "analysis.all_causes": "analysis.competing_risks",
    "analysis.tipping": "analysis.tipping_point",
    "bayes.borrowing": "bayes.robust_mixture",
    "bayes.two_priors": "bayes.bridge_sampling",
    "comparators._result": "comparators.result",
    "models.estimates": "effects.estimates",
    "models.hypothesis_results": "results.hypothesis_results",
    "models.permutation": "effects.permutation",
    "models.pooling": "results.pooled_results",
    "models.prediction": "effects.prediction",
    "models.storage": "results.storage",
    "simulation._hazards": "simulation.hazards",
    "simulation._plan": "simulation.choices",
    "simulation._power": "simulation.power_table",
    "simulation._scenarios": "simulation.scenarios",
    "simulation._summary": "simulation.summary",
    "support.distributions": "support.scipy_distributions",
}


def register() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"pseudoreg.{old}"] = sys.modules[f"pseudoreg.{new}"]
    sys.modules["pseudoreg.output.cautions"] = sys.modules[__name__]


class Caution:
    """What a pickled table names for a caution that was a finished sentence."""

    def __new__(cls, text: str) -> note.Caution:  # type: ignore[misc]
        return note.Caution.from_sentence(text)
