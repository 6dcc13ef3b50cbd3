"""A pickle names the module of each class. These have moved, and their old names stay importable for such files."""

import sys

_MOVED = {
    "estimates": "models.estimates",
    "comparators._result": "comparators.result",
    "simulation._hazards": "simulation.hazards",
    "simulation._plan": "simulation.choices",
    "simulation._power": "simulation.power_table",
    "simulation._scenarios": "simulation.scenarios",
    "simulation._summary": "simulation.summary",
}


def register() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"pseudoreg.{old}"] = sys.modules[f"pseudoreg.{new}"]
