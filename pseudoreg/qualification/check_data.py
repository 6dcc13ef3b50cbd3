"""The data and the fits that several checks share."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from importlib import resources
from typing import TypeAlias

import pandas as pd

from pseudoreg import datasets
from pseudoreg.models.rmst_model import PseudoRMST, rmst
from pseudoreg.output.table import Table

TAU = 1825
OUTCOME = "Surv(rfstime, status) ~ "
HORMON = "hormon[T.yes]"


class CheckData:
    def __init__(self) -> None:
        self.gbsg, self.veteran = datasets.load_gbsg(), datasets.load_veteran()
        self.pbc = datasets.load_pbc().dropna(subset="trt")
        self.colon = read_csv("pseudoreg.datasets", "colon.csv")
        self.paper = read_csv("pseudoreg.qualification", "paper_example.csv")

    @cached_property
    def main(self) -> PseudoRMST:
        return self.model("hormon + meno")

    @cached_property
    def curved(self) -> PseudoRMST:
        return self.model("hormon * age + I(age**2) + np.log(nodes)")

    def model(self, terms: str) -> PseudoRMST:
        return rmst(OUTCOME + terms, self.gbsg, tau=TAU, treatment="hormon")


Checks: TypeAlias = Mapping[str, Callable[[CheckData], Iterable[float]]]


def read_csv(package: str, name: str) -> pd.DataFrame:
    with resources.files(package).joinpath(name).open("rb") as file:
        return pd.read_csv(file)


def estimate_and_se(table: Table | pd.DataFrame, row: int | str = 0) -> list[float]:
    frame = table.frame if isinstance(table, Table) else table
    found = frame.iloc[row] if isinstance(row, int) else frame.loc[row]
    return [found["estimate"], found["se"]]
