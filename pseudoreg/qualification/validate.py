"""Check the installed package against values from R, published figures and known answers."""

from __future__ import annotations

import hashlib
import math
import platform
import re
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from pseudoreg.exceptions import PseudoregWarning
from pseudoreg.notes import collect_warnings, listing, warn
from pseudoreg.output.display import Display
from pseudoreg.output.table import Summary, Table
from pseudoreg.qualification.analysis_checks import ANALYSIS_CHECKS
from pseudoreg.qualification.check_data import CheckData, read_csv
from pseudoreg.qualification.design_checks import DESIGN_CHECKS
from pseudoreg.qualification.model_checks import MODEL_CHECKS
from pseudoreg.reporting import saving
from pseudoreg.reporting.document import Document, Exhibit, Paragraph, Section
from pseudoreg.reporting.sections.methods_text import versions
from pseudoreg.support.files import check_writable, write_atomically
from pseudoreg.support.types import FilePath
from pseudoreg.support.version import __version__

CHECKS = {**MODEL_CHECKS, **ANALYSIS_CHECKS, **DESIGN_CHECKS}
_HEADERS = {"source": "Source", "expected": "Expected", "got": "Obtained", "tolerance": "Tolerance", "passed": "Passed"}
_METHOD = [
    "Each check runs an analysis on data that come with the package, and gives one or more values. A value passes if "
    "it differs from the expected one by no more than the tolerance, which is absolute. That of a sampled or simulated "
    "value allows for its Monte Carlo error, and that of an approximate source for the approximation.",
    "Most checks use the German Breast Cancer Study Group's trial, at τ = 1825 days. The data, formula and seed of "
    "each stand under its name in the installed package, in the folder pseudoreg/qualification.",
    "Every public function that analyses data or designs a trial has a check, but not every option, method of the "
    "results or combination does. Among those that have none are the exchangeable correlation, the permutation test "
    "and the plots. The project's test suite covers those.",
]
_SIGNATURES = [f"{role} (name, signature and date): {'_' * 40}" for role in ("Performed by", "Reviewed by")]


class Validation(Table):
    def _for_reading(self) -> Table:
        """Every figure is shown to more digits than its tolerance needs."""
        shown = self.frame.assign(passed=self.frame["passed"].map({True: "yes", False: "NO"}))
        for name, form in (("expected", "{:.8g}"), ("got", "{:.8g}"), ("tolerance", "{:.1g}")):
            shown[name] = shown[name].map(form.format)
        Display(shown).figures = ["expected", "got", "tolerance"]
        return Table(shown, title=self.title, notes=self.notes, headers=self.headers)


def validate(path: FilePath | None = None) -> Table:
    """Check this installation against values from R, published figures and known answers.

    It takes under a minute, and needs neither R nor any test tool. If a check fails, it also warns.

    Parameters
    ----------
    path : str or Path, optional
        Also write the result as a document, in any format of `report`; or as ``.csv``, with the notes under the rows.

    Returns
    -------
    Table
        A row for each value of each check, with its ``source``, the value ``expected``, the value it ``got``, the
        absolute ``tolerance`` and whether it ``passed``. The notes give the versions, the platform and the time.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> checks = pr.validate("validation.docx")
    >>> bool(checks.frame["passed"].all())
    True
    """
    is_csv = path is not None and str(path).lower().endswith(".csv")
    target = None if path is None else check_writable(path) if is_csv else saving.check_target(path, None)
    frame, errors = _run_checks()
    failed = list(frame.index[~frame["passed"]].unique("check"))
    verdict = f"{frame['passed'].sum()} of the {len(frame)} values passed, in {len(CHECKS)} checks."
    verdict += f" These checks failed: {'; '.join(failed)}." if failed else ""
    software = f"The checks used {versions()}, on {platform.platform()} ({platform.machine()})."
    software += f" The checksum of pseudoreg's code and data was {_source_checksum()}."
    notes = [verdict, *errors, software, f"They were run on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC."]
    table = Validation(frame, title=f"Validation of pseudoreg {__version__}", notes=notes, headers=_HEADERS)
    if target and is_csv:
        write_atomically(target, Summary([table]).as_csv().encode())  # which keeps the notes, under the rows
    elif target:
        saving.save(_as_document(table), target, None)
    if failed:
        remedy = "Install pseudoreg again in a fresh environment, and report the table if they still fail."
        warn(PseudoregWarning, f"These checks failed: {listing(failed)}.", remedy)
    return table


def reference_values() -> pd.DataFrame:
    files = [read_csv("pseudoreg.qualification", name) for name in ("values_from_r.csv", "recorded_values.csv")]
    return pd.concat(files).set_index(["check", "figure"]).loc[list(CHECKS)]


def _run_checks() -> tuple[pd.DataFrame, list[str]]:
    frame, data, got, errors = reference_values(), CheckData(), [], []
    for name, check in CHECKS.items():
        count = len(frame.loc[name])
        try:
            with collect_warnings():  # they are about these data, and not about the installation
                figures = [float(value) for value, _ in zip(check(data), range(count), strict=True)]
        except Exception as error:  # a broken installation must still get its table
            figures = [math.nan] * count
            errors.append(f"The check of {name} stopped with {type(error).__name__}: {error}")
        got += figures
    frame.insert(2, "got", got)
    return frame.assign(passed=(frame["got"] - frame["expected"]).abs() <= frame["tolerance"]), errors


def _as_document(table: Validation) -> Document:
    shown = table._for_reading().frame.rename_axis([None, "Value"])
    shown = shown.rename(lambda check: re.sub(r"^[\w.]+", r"\g<0>()", check), level=0)  # as a call, it keeps its case
    checks = Exhibit.of(shown, "The checks", [], _HEADERS, words=["source", "passed"])
    texts = {"Result": table.notes, "Method and scope": _METHOD, "Approval": _SIGNATURES}
    sections = [Section(heading, list(map(Paragraph, own))) for heading, own in texts.items()]
    return Document(table.title, [*sections, Section("Checks", [checks])])


def _source_checksum() -> str:
    """Of the package's code and data, so that an altered copy of one version can be told from it."""
    folder, digest = Path(__file__).parent.parent, hashlib.sha256()
    for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*")):
        if name.endswith((".py", ".csv")):
            digest.update(name.encode() + (folder / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
