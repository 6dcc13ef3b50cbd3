"""The one validator of times and event codes, and the signs that an event column means something else."""

import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from pseudoreg.data.cases import DataOptions
from pseudoreg.data.causes import MOST_CAUSES, EveryCause, read_causes
from pseudoreg.data.outcome import Cause, Outcome
from pseudoreg.data.ties import restore_ties
from pseudoreg.exceptions import DataWarning
from pseudoreg.formula.syntax import usage_of
from pseudoreg.frames.columns import encode_levels, to_numbers
from pseudoreg.frames.misread_text import refuse_numbers_as_text
from pseudoreg.frames.tables import quote
from pseudoreg.notes import Code, Names, Note, listing, show, warn
from pseudoreg.support.options import check_count
from pseudoreg.support.types import Array, Column, Level

_Cause: TypeAlias = Cause | EveryCause | None
_NOT_NEGATED = "(?<!un)(?<!non)(?<!not)(?<!not_)(?<!non_)"
_CDISC_FLAG = re.compile(f"{_NOT_NEGATED}cnsr(?!_?d[tyae])", re.IGNORECASE)  # not its date, day or description
_NAMED_FOR_CENSORING = re.compile(f"{_NOT_NEGATED}cens(or|(?![a-z]))")
_SAYS_CENSORED = re.compile(f"{_NOT_NEGATED}censored")
_FLAG_WORDS = dict.fromkeys(["0", "n", "no", "false"], 0) | dict.fromkeys(["1", "2", "3", "y", "yes", "true"], 1)


class OutcomeNames(NamedTuple):
    """What messages call the time and the event; and, for a formula, how it spells them."""

    time: str
    event: str
    time_code: str | None = None
    event_code: str | None = None

    def advice(self, column: str, comparison: str) -> str:
        if self.time_code is None:
            return f"{column} {comparison}"
        return f"Surv({self.time_code}, {quote(column)} {comparison})"


def read_outcome(
    time: Column, event: Column, names: OutcomeNames, options: DataOptions, sources: Mapping[str, Column]
) -> Outcome:
    """`sources` are the columns from which a formula took the event; none for arrays."""
    cause, times, event = _read_cause(options), to_numbers(names.time, time), np.asarray(event)
    _check_censoring_flags(event, names, cause, sources)
    is_text = event.dtype.kind in "OUS"
    if is_text and _as_cdisc_flag(names.event, event) is None:
        refuse_numbers_as_text(names.event, event)
    if not is_text:
        event = event if event.dtype.kind in "bi" else to_numbers(names.event, event)
        _check_codes(times, event, names, cause, sources)
    elif cause is None:
        raise _coding_error(event, names, cause, sources)
    if times.min() < 0:
        raise ValueError(
            f"{names.time!r} is negative in {np.count_nonzero(times < 0):,} of the rows (such as "
            f"{times.min():g}). Times run from zero: correct those values or set them to missing."
        )
    if cause is not None:
        return read_causes(restore_ties(times), event, names.event, cause, options.censored)
    ended = event != 0
    return Outcome(restore_ties(times), ended, ended, None)


def _read_cause(options: DataOptions) -> _Cause:
    if options.cause is None and options.censored is not None:
        raise ValueError("censored= is for competing risks, with cause=. For one kind of event, write a comparison.")
    if options.cause is None or isinstance(options.cause, str | EveryCause):
        return options.cause
    return check_count("cause", options.cause, least=1 if options.censored is None else 0)


def _check_codes(times: Array, codes: Array, names: OutcomeNames, cause: _Cause, sources: Mapping[str, Column]) -> None:
    ended = codes != 0
    if (codes == ended).all() or (isinstance(cause, int) and (codes[ended] == cause).all()):
        _check_indicator(codes, names, cause, sources)
        return
    valid = cause is not None and not ((codes < 0).any() or (codes % 1).any())
    if not valid or len(np.unique(codes)) > MOST_CAUSES:
        _refuse_swapped(times, codes, names)
    if not valid:
        raise _coding_error(codes, names, cause, sources)


def _check_censoring_flags(event: Array, names: OutcomeNames, cause: _Cause, sources: Mapping[str, Column]) -> None:
    """Object to an event that is true where a column named for censoring flags it."""
    if event.dtype.kind not in "fiub":
        return  # it is refused as text
    if not sources:  # a Series keeps its name under `1 - x` and `x == 0`, so nothing is certain
        if event.dtype.kind != "b":
            _warn_if_named_for_censoring(names.event, names, event)
        return
    compares = usage_of(names.event_code or "").compares
    for name, values in sources.items():
        taken_as_it_is = not compares and np.array_equal(event, np.asarray(values))
        flag = _as_cdisc_flag(name, values)
        if flag is not None:
            _check_cdisc_flag(event, names, cause, name, values, taken_as_it_is)
        elif (flag := _as_plain_flag(name, values)) is not None:
            _check_plain_flag(event, names, name, values, flag)
        elif taken_as_it_is:
            _warn_if_named_for_censoring(name, names, event)


def _as_plain_flag(name: str, values: Column) -> Array | None:
    """A column such as is_censored, of yes and no or of True and False. Unlike 0 and 1, those have one reading."""
    if not _SAYS_CENSORED.search(name.lower()) or values.dtype.kind in "fiu":
        return None
    codes, labels = encode_levels(values)
    words = [str(label).strip().lower() for label in labels]
    if not all(word in _FLAG_WORDS and word.isalpha() for word in words):
        return None
    return np.array([_FLAG_WORDS[word] for word in words], bool)[codes]


def _check_plain_flag(event: Array, names: OutcomeNames, name: str, values: Column, flag: Array) -> None:
    if not np.array_equal(event, flag):
        return
    unflagged = np.asarray(values)[~flag].tolist()[:1] or [False]
    problem = Note(
        "{name} is named for censoring, but the {count:,} patients that it flags are taken as events.",
        name=Names(name),
        count=flag.sum(),
    )
    advice = names.advice(name, f"== {show(unflagged[0])}")
    warn(DataWarning, problem, "Use {advice}; or, if it does flag the events, rename it.", advice=advice)


def _as_cdisc_flag(name: str, values: Column) -> Array | None:
    """True for the censored, if this column is CDISC's CNSR by its name and its values."""
    if not _CDISC_FLAG.search(name):
        return None
    codes, labels = encode_levels(values)
    if all(isinstance(label, int | float) and 0 <= label <= MOST_CAUSES for label in labels):
        return np.array([label != 0 for label in labels])[codes]
    words = [_FLAG_WORDS.get(str(label).strip().lower()) for label in labels]
    return None if None in words else np.array(words, bool)[codes]


def _cdisc_advice(names: OutcomeNames, name: str, values: Column) -> str:
    """The comparison with the value that marks an event, as the column spells it."""
    events = [
        label for label in _codes_found(values) if isinstance(label, str) and _FLAG_WORDS[label.strip().lower()] == 0
    ]
    return names.advice(name, f"== {show(events[0]) if events else 0}")


def _check_cdisc_flag(
    event: Array, names: OutcomeNames, cause: _Cause, name: str, values: Column, taken_as_it_is: bool
) -> None:
    misread = np.count_nonzero(np.logical_and(event, np.asarray(_as_cdisc_flag(name, values))))
    recoded_as_causes = cause is not None and not taken_as_it_is and event.min() >= 0 and event.max() > 1
    if recoded_as_causes or not (misread or taken_as_it_is):
        return
    problem = f"In CDISC data {name} flags censoring, by any code above 0, and 0 is the event."
    remedy = f"Write {_cdisc_advice(names, name, values)}."
    invalid = event.min() < 0 or (cause is None and event.max() > 1)
    if invalid or (taken_as_it_is and "cnsr" in re.findall("[a-z]+", name.lower())):
        raise ValueError(f"{problem} {remedy}")
    warn(
        DataWarning,
        "{problem} As written, {count:,} censored patients count as events.",
        "{remedy}",
        problem=problem,
        count=misread,
        remedy=remedy,
    )


def _warn_if_named_for_censoring(name: str, names: OutcomeNames, event: Array) -> None:
    if _CDISC_FLAG.search(name):
        remedy = f"If it is still CDISC's flag, in which 0 is the event, use {names.advice(name, '== 0')}."
    elif _NAMED_FOR_CENSORING.search(name.lower()):
        remedy = f"Use {names.advice(name, '== 0')} if 0 marks an event, or {names.advice(name, '== 1')} if 1 does."
    else:
        return
    count = np.count_nonzero(event == 1)
    warn(
        DataWarning,
        "{name} is named for censoring, but its {count:,} 1s are taken as events.",
        "{remedy}",
        name=Names(name),
        count=count,
        remedy=remedy,
    )


def _check_indicator(codes: Array, names: OutcomeNames, cause: _Cause, sources: Mapping[str, Column]) -> None:
    """An event with a single code may have lost the censorings, or the competing events, of its source."""
    computed = names.event_code is not None and not usage_of(names.event_code).bare
    if not computed:
        if cause is not None and codes.dtype.kind == "b":
            warn(
                DataWarning,
                "{name} is only True or False, so no event competes.",
                "If there are competing events, give their codes: 0 for censored, and 1, 2 and so on for the causes.",
                name=Code(repr(names.event), "The event"),
            )
        return
    name, source = next(iter(sources.items()))
    if usage_of(names.event).compares and codes.all() and len(found := _codes_found(source)) > 1:
        warn(
            DataWarning,
            "{event} is true for every patient, so no one counts as censored, although {name} holds {found}.",
            "If one of those marks censoring, correct the comparison.",
            event=Code(names.event, "The definition of the event"),
            name=Names(name),
            found=listing(found),
        )
    if cause is None:
        return
    for name, source in sources.items():
        if not _CDISC_FLAG.search(name) and 2 < len(found := _codes_found(source)) <= MOST_CAUSES:
            remedy = f"Write Surv({names.time_code}, {quote(name)}) with cause= the code of interest"
            if 0 not in found:
                remedy = f"Recode {name!r} as 0 for censored and 1, 2 and so on for the causes, and give it whole"
            warn(
                DataWarning,
                "{event} reduces {name}, which holds {found}, to one kind of event. The competing events are then "
                "censored or merged with it, so this is no analysis of competing risks.",
                "{remedy}.",
                event=Code(names.event, "The definition of the event"),
                name=Names(name),
                found=listing(found),
                remedy=remedy,
            )


def _codes_found(values: Column) -> list[Level]:
    return [int(x) if isinstance(x, float) and x.is_integer() else x for x in encode_levels(values)[1]]


def _refuse_swapped(times: Array, codes: Array, names: OutcomeNames) -> None:
    if times.max() <= MOST_CAUSES and not (times % 1).any():
        kinds = len(np.unique(codes))
        if kinds > len(np.unique(times)) and (times.max() <= 2 or kinds > MOST_CAUSES):
            raise ValueError(
                f"The time and the event look swapped: {names.time!r} holds only {listing(_codes_found(times))}, "
                f"and {names.event!r} holds {listing(_codes_found(codes), 3)}. The time comes first, as in "
                f"Surv({names.event_code or names.event}, {names.time_code or names.time})."
            )


def _coding_error(event: Array, names: OutcomeNames, cause: _Cause, sources: Mapping[str, Column]) -> ValueError:
    found = _codes_found(event)
    problem = f"{names.event!r} holds {listing(found)}"
    if cause is not None:
        return ValueError(f"{problem}, but causes must be whole numbers, with 0 for censored. Recode it.")
    problem += ", but an event indicator must be 0/1 or False/True."
    if len(sources) > 1:
        return ValueError(f"{problem} Make it a comparison, as in Surv({names.time_code}, ({names.event_code}) > 0).")
    name, values = next(iter(sources.items()), (names.event, event))
    found = _codes_found(values)
    options = [names.advice(name, f"== {show(value)}") for value in reversed(found) if value != 0]
    competing = (
        " For competing risks, pass cause=." if len(found) > 2 and (0 in found or isinstance(found[0], str)) else ""
    )
    if _as_cdisc_flag(name, values) is not None:
        options, competing = [_cdisc_advice(names, name, values)], ""
    return ValueError(f"{problem} Say which value is the event, as in {' or '.join(options[:3])}.{competing}")
