"""The reader's names for columns, levels, causes and the endpoint, as the user gives them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from pseudoreg.data.outcome import Cause
from pseudoreg.data.trial import Trial
from pseudoreg.formula.parsing import parse
from pseudoreg.formula.syntax import usage_of
from pseudoreg.models.specification import Specification
from pseudoreg.notes import listing, show, suggest
from pseudoreg.output.cells import label_text
from pseudoreg.output.reader_words import ReaderLabels, ReportLabels
from pseudoreg.support.types import Level, State

_ENDPOINT = "endpoint"


class _Ambiguous(ValueError):
    """A key that could mean two things."""


@dataclass
class Labels(ReaderLabels):
    endpoint: str | None = None

    @classmethod
    def read(cls, given: ReportLabels, trial: Trial, treatment: str, shown: Mapping[str, list[Level]]) -> "Labels":
        """`shown` has the levels of each column that the report will show."""
        if given is not None and not isinstance(given, Mapping):
            raise TypeError(f"labels must be a dict from a column or a level to its name, not {type(given).__name__}.")
        labels, parsed = cls(), parse(trial.formula)
        outcome = [name for code in (parsed.time, parsed.event) for name in usage_of(code).values]
        columns = [*shown, *outcome, *([] if trial.source is None else trial.source.frame.columns)]
        for key, text in (given or {}).items():
            if isinstance(key, tuple) and len(key) == 2:
                key, text = key[0], {key[1]: text}
            if key in columns and isinstance(text, Mapping):
                if key in outcome and trial.outcome.cause_labels:
                    labels.causes |= {cause: str(name) for cause, name in text.items()}
                labels.add_levels(str(key), text, shown)
            elif key in (trial.outcome.cause_labels or []) and key not in [*shown, *outcome]:
                if key in shown.get(treatment, []):
                    raise _Ambiguous(
                        f"labels names {show(key)}, which is both a cause and a level of {treatment!r}. Say which, by "
                        f"the key ({outcome[-1]!r}, {show(key)}) or ({treatment!r}, {show(key)})."
                    )
                labels.causes[key] = str(text)
            elif key in columns:
                labels.columns[str(key)] = str(text)
            elif key == _ENDPOINT:
                labels.endpoint = str(text)
            else:
                for column in _owners(key, trial, treatment, shown, columns):
                    labels.levels[column, label_text(key)] = str(text)
        named = [labels.columns[name] for name in outcome[::-1] if name in labels.columns and name not in shown]
        labels.endpoint = labels.endpoint or next(iter(named), None)
        return labels

    def with_causes(self, specification: Specification) -> Specification:
        """A cause's label is used for nothing but words, so it can be replaced at the source."""
        outcome = specification.trial.outcome
        if not self.causes or outcome.cause is None:
            return specification
        known = outcome.cause_labels or [outcome.cause]
        names: list[Cause] = [self.causes.get(cause, cause) for cause in known]
        if len(set(names)) < len(names):
            raise ValueError(f"labels gives two causes the same name: {listing(names)}. Give each its own.")
        cause = names[known.index(outcome.cause)]
        renamed: State = {"cause": cause, "cause_labels": outcome.cause_labels and names}
        quantity = specification.options.quantity.with_cause(cause)
        trials = [replace(trial, outcome=replace(trial.outcome, **renamed)) for trial in specification.trials]
        return replace(specification.on(*trials), options=replace(specification.options, quantity=quantity))

    def add_levels(self, column: str, names: Mapping[Level, object], shown: Mapping[str, list[Level]]) -> None:
        """A dictionary may well have more levels than these patients do, but one with none of theirs is a slip."""
        if column in shown and not any(level in shown[column] for level in names):
            raise ValueError(
                f"labels names {listing(names)} under {column!r}, whose levels are {listing(shown[column])}. Use those."
            )
        self.levels |= {(column, label_text(level)): str(name) for level, name in names.items()}


def _owners(
    level: Level, trial: Trial, treatment: str, shown: Mapping[str, list[Level]], columns: list[str]
) -> list[str]:
    """The columns that a level is meant for, if it is given without one."""
    if level in shown.get(treatment, []):
        return [treatment]
    owners = [name for name, levels in shown.items() if level in levels]
    if len(owners) > 1:
        raise _Ambiguous(
            f"labels names {show(level)}, a level of each of {listing(owners)}. Say which, by the key "
            f"({owners[0]!r}, {show(level)})."
        )
    if not owners and not (trial.source and isinstance(level, str) and _is_a_label(level, trial.source.frame)):
        texts = [text for levels in shown.values() for text in levels if isinstance(text, str)]
        known = dict.fromkeys([*columns, *texts, _ENDPOINT])
        raise ValueError(f"labels names {show(level)}, which is no column, level or cause. {suggest(level, known)}")
    return owners


def _is_a_label(text: str, frame: pd.DataFrame) -> bool:
    return any(
        column.dtype.kind not in "fiub" and text in set(column.dropna().astype(str)) for _, column in frame.items()
    )


def known_to_each(given: ReportLabels, readers: Sequence[Callable[[ReportLabels], Labels]]) -> list[Labels]:
    """With several endpoints, a key needs to mean something to only one of them."""
    if len(readers) == 1 or not isinstance(given, Mapping):
        return [read(given) for read in readers]
    kept: list[dict[Hashable, object]] = [{} for _ in readers]
    for key, text in given.items():
        errors = []
        for own, read in zip(kept, readers, strict=True):
            try:
                read({key: text})
                own[key] = text
            except ValueError as error:
                errors.append(error)
        if len(errors) == len(readers) or (errors := [error for error in errors if isinstance(error, _Ambiguous)]):
            raise errors[0]
    return [read(own) for own, read in zip(kept, readers, strict=True)]
