"""A note is a value: a finding, its facts and a remedy. Its words are made from those, and never parsed back.

As a string it is the programmer's wording, with code to paste. `for_reader` gives the finding alone.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from string import Formatter
from typing import Self

from pseudoreg import exceptions
from pseudoreg.exceptions import PseudoregWarning
from pseudoreg.notes.facts import Fact, Vocabulary


class Note(str):
    """With `facts`, the finding and the remedy are templates for them, so no user's text may stand in either.

    A fact is a number, a text, a `Fact`, another note, or a list of those. ``{name:bare}`` leaves a name unquoted.
    """

    finding: str
    remedy: str
    facts: Mapping[str, object]

    def __new__(cls, finding: str, remedy: str = "", /, **facts: object) -> Self:
        return cls._of(_in_words(finding, remedy, facts), finding, remedy, facts)

    @classmethod
    def _of(cls, text: str, finding: str, remedy: str, facts: Mapping[str, object]) -> Self:
        note = str.__new__(cls, text)
        note.finding, note.remedy, note.facts = finding, remedy, facts
        return note

    def for_reader(self, words: Vocabulary) -> str:
        return _Wording(words).vformat(self.finding, (), self.facts) if self.facts else self.finding

    @property
    def subject(self) -> Hashable:
        """What it says, but for its figures."""
        return self.finding, *(_subject(fact) for name, fact in self.facts.items() if f"{{{name}" in self.finding)

    def parts(self) -> list[object]:
        return [self.finding, self.remedy, dict(self.facts)]

    def __reduce__(self) -> tuple[object, ...]:
        return from_parts, tuple(self.parts())

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self


class Caution(Note):
    """A note that is raised as a warning, and that is also written to CSV and under plots.

    `fits` names those of several fits that it is about. A finding that is a note brings its own facts and remedy.
    """

    kind: type[PseudoregWarning]
    fits: Sequence[str]

    def __new__(
        cls, kind: type[PseudoregWarning], finding: str, remedy: str = "", /, fits: Sequence[str] = (), **facts: object
    ) -> Self:
        if isinstance(finding, Note):
            remedy, facts = f"{finding.remedy} {remedy}".strip(), {**finding.facts, **facts}
            finding = finding.finding
        lead = f"Warning, {'; '.join(fits)}" if fits else "Warning"
        caution = cls._of(f"{lead}: {_in_words(finding, remedy, facts)}", finding, remedy, facts)
        caution.kind, caution.fits = kind, fits
        return caution

    @classmethod
    def from_sentence(cls, text: str) -> Self:
        """One that has lost its parts, in an older file or in a data frame's attrs. It is shown as it is."""
        sentence = text.removeprefix("Warning: ")
        caution = cls._of(text if text.startswith("Warning, ") else f"Warning: {sentence}", sentence, "", {})
        caution.kind, caution.fits = PseudoregWarning, ()
        return caution

    @property
    def note(self) -> Note:
        return Note(self.finding, self.remedy, **self.facts)

    @property
    def message(self) -> str:
        """As it is raised."""
        return f"{'; '.join(self.fits)}: {self.note}" if self.fits else str(self.note)

    def about(self, fits: Iterable[str]) -> "Caution":
        return Caution(self.kind, self.note, fits=tuple(dict.fromkeys(fits))) if fits != self.fits else self

    def parts(self) -> list[object]:
        return [*super().parts(), self.kind.__name__, tuple(self.fits)]


def from_parts(
    finding: str, remedy: str, facts: Mapping[str, object], kind: str = "", fits: Sequence[str] = ()
) -> Note:
    """Every pickled note names this function."""
    note = Note(finding, remedy, **facts)
    return Caution(getattr(exceptions, kind), note, fits=fits) if kind else note


def for_reader(text: str, words: Vocabulary) -> str:
    return text.for_reader(words) if isinstance(text, Note) else text


def reason(error: Exception) -> Note:
    """Why something was left out. Only an error that was raised with a note has words for a reader."""
    said = error.args[0]
    return said if isinstance(said, Note) else Note("", str(error))


class _Wording(Formatter):
    def __init__(self, words: Vocabulary | None) -> None:
        self._words = words

    def format_field(self, value: object, spec: str) -> str:
        if isinstance(value, list):  # its spec is what separates the items
            return (spec or ", ").join(self.format_field(item, "") for item in value)
        if isinstance(value, Fact):
            return value.for_programmer(spec != "bare") if self._words is None else value.for_reader(self._words)
        if isinstance(value, Note) and self._words is not None:
            return value.for_reader(self._words)
        return format(value, "" if spec == "bare" else spec)


def _in_words(finding: str, remedy: str, facts: Mapping[str, object]) -> str:
    text = f"{finding} {remedy}" if finding and remedy else finding or remedy
    return _Wording(None).vformat(text, (), facts) if facts else text


def _subject(fact: object) -> Hashable:
    if isinstance(fact, list):
        return frozenset(map(_subject, fact))
    if isinstance(fact, Note):
        return fact.subject
    return None if isinstance(fact, Real) else frozenset(getattr(fact, "names", [repr(fact)]))
