"""What `power` adds for a design: when its trials stopped, and what they then estimated."""

from collections.abc import Iterable, Mapping

import pandas as pd

from pseudoreg.output.display import Display
from pseudoreg.output.table import ResultTable, Table
from pseudoreg.sequential.decisions import EFFICACY, FUTILITY, look_index
from pseudoreg.simulation.plan import AnyScenario
from pseudoreg.simulation.summary import frame_of_rows, mean_and_error
from pseudoreg.support.types import Array

_WORDS = {"design": "scenario", "null": "null", "assurance": "design prior"}


def stops_table(records: pd.DataFrame, roles: Mapping[str, str], times: Array | None, has_futility: bool) -> Table:
    """`roles` has each scenario's name, by what it stands for."""
    looks = look_index(1 if times is None else len(times))
    reasons = {"efficacy": EFFICACY} | ({"futility": FUTILITY} if has_futility else {})
    parts = {}
    for key, cell in records.groupby(["method", "n"]):
        columns: dict[str, Iterable[float]] = {} if times is None else {"time": times}
        for role, name in roles.items():
            own = cell[cell["scenario"] == name]
            for why, decision in reasons.items():
                columns[f"{why}_{role}"] = [((own["look"] == k) & (own["decision"] == decision)).mean() for k in looks]
        parts[key] = pd.DataFrame(columns, looks)
    headers = {f"{why}_{role}": f"{why}, {_WORDS[role]}" for why in reasons for role in roles}
    return ResultTable(
        pd.concat(parts, names=["method", "n"]),
        title="The chance of stopping at each look",
        headers=headers | {"time": "calendar time"},
    )


def at_stopping_table(records: pd.DataFrame, roles: Mapping[str, str], alpha: float) -> Table | None:
    rows = {}
    for (method, n), cell in records.dropna(subset="truth").groupby(["method", "n"]):
        for role, name in roles.items():
            own = cell[cell["scenario"] == name]
            figures = {
                "bias": own["estimate"] - own["truth"],
                "coverage": 100.0 * own["covered"],
                "too_high": 100.0 * (own["lower"] > own["truth"]),
                "too_low": 100.0 * (own["upper"] < own["truth"]),
            }
            names = [f"{figure}{part}" for figure in figures for part in ("", "_mcse")]
            values = [value for figure in figures.values() for value in mean_and_error(figure)]
            rows[method, n, _WORDS[role]] = dict(zip(names, values, strict=True))
    if not rows:
        return None
    frame = frame_of_rows(rows, ["method", "n", "truth"])
    Display(frame).decimals = {name: 1 for name in frame.columns if name.startswith("too_")}
    headers = {"coverage": "coverage %", "too_high": "too high %", "too_low": "too low %"}
    notes = [
        f"The ordinary estimate and its {100 * (1 - alpha):g}% interval at the look where each trial ended. An "
        "interval is too high if it lies wholly above the true effect."
    ]
    headers |= {name: "±" for name in frame.columns if name.endswith("_mcse")}
    return ResultTable(frame, title="The estimate at stopping", notes=notes, headers=headers)


def with_expected_size(
    frame: pd.DataFrame, records: pd.DataFrame, cases: Mapping[str, AnyScenario], benefit: int, null: float
) -> pd.DataFrame:
    """And, among the successes of trials whose effects were drawn, the share with no true benefit."""
    frame = frame.drop(columns="shortened")
    if "assurance" in cases:
        drawn = records[(records["scenario"] == cases["assurance"].name) & records["success"]]
        is_false = (benefit * (drawn["truth"] - null) <= 0).groupby([drawn["method"], drawn["n"]])
        place = frame.columns.get_loc("assurance_mcse") + 1
        frame.insert(place, "false_success", is_false.mean())
        frame.insert(place + 1, "false_success_mcse", is_false.sem())
    own = records[records["scenario"] == cases["design"].name].astype({"patients": float, "duration": float})
    means = own.groupby(["method", "n"])[["patients", "duration"]].mean()
    return frame.assign(expected_n=means["patients"], expected_duration=means["duration"])
