"""Three public trials and a cohort. Their citations and terms are in TERMS.rst, beside the files."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from importlib import resources

import pandas as pd

__all__ = ["load_gbsg", "load_pbc", "load_rotterdam", "load_veteran"]
_NO_YES: dict[Hashable, str] = {0: "no", 1: "yes"}


def load_veteran() -> pd.DataFrame:
    """The Veterans' Administration lung cancer trial (Kalbfleisch and Prentice, 1980): 137 patients.

    The survival curves cross. The columns are ``trt`` (standard or test), ``celltype``, ``time`` (days),
    ``status`` (1 for death), ``karno`` (Karnofsky score), ``diagtime`` (months from diagnosis), ``age`` and
    ``prior`` (therapy).
    """
    cells: dict[Hashable, str] = {"squamous": "squamous", "smallcell": "small cell", "adeno": "adeno", "large": "large"}
    return _load("veteran", trt={1: "standard", 2: "test"}, celltype=cells, prior={0: "no", 10: "yes"})


def load_pbc() -> pd.DataFrame:
    """The Mayo Clinic trial in primary biliary cholangitis (Fleming and Harrington, 1991): 418 patients.

    Only the first 312 were randomised; ``trt`` (placebo or D-penicillamine) is missing for the others.
    ``time`` is in days, and ``status`` is 0 for censored, 1 for a transplant and 2 for death: write
    ``status == 2``, or pass ``cause=2``. The other columns are baseline findings, named as in R.
    """
    labels: dict[str, dict[Hashable, str]] = {
        "trt": {2: "placebo", 1: "D-penicillamine"},
        "sex": {"f": "female", "m": "male"},
        "edema": {0: "none", 0.5: "untreated or resolved", 1: "despite diuretics"},
    }
    labels |= dict.fromkeys(["ascites", "hepato", "spiders"], _NO_YES)
    return _load("pbc", **labels).rename(columns={"alk.phos": "alk_phos"})


def load_gbsg() -> pd.DataFrame:
    """The German Breast Cancer Study Group's trial (Schumacher et al., 1994): 686 patients.

    Not every patient was randomised. The columns are ``pid``, ``age``, ``meno`` (pre- or postmenopausal),
    ``size`` (mm), ``grade``, ``nodes`` (positive), ``pgr`` and ``er`` (receptors, fmol/l), ``hormon``
    (hormonal therapy, no or yes), ``rfstime`` (days) and ``status`` (1 for recurrence or death).
    """
    return _load("gbsg", hormon=_NO_YES, meno={0: "pre", 1: "post"}, grade={1: "I", 2: "II", 3: "III"})


def load_rotterdam() -> pd.DataFrame:
    """The Rotterdam tumour bank's cohort with primary breast cancer (Royston and Altman, 2013): 2,982 patients.

    No treatment was randomised. The columns are ``pid``, ``year`` and ``age`` at surgery, ``meno`` (pre- or
    postmenopausal), ``size`` (mm, in three classes), ``grade``, ``nodes`` (positive), ``pgr`` and ``er`` (receptors,
    fmol/l), ``hormon`` and ``chemo`` (therapy, no or yes), ``rtime`` (days) with ``recur``, and ``dtime`` (days) with
    ``death``.
    """
    sizes: dict[Hashable, str] = {"<=20": "up to 20", "20-50": "20 to 50", ">50": "over 50"}
    stages: dict[str, dict[Hashable, str]] = {"meno": {0: "pre", 1: "post"}, "grade": {2: "II", 3: "III"}}
    return _load("rotterdam", hormon=_NO_YES, chemo=_NO_YES, size=sizes, **stages)


def _load(name: str, **labels: Mapping[Hashable, str]) -> pd.DataFrame:
    """The first label of each column is its reference level."""
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file)
    for column, names in labels.items():
        frame[column] = pd.Categorical(frame[column].map(names), categories=list(names.values()))
    return frame
