"""The facts of a note that the programmer and a report's reader know by different words."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from pseudoreg.notes.lists import in_a_list, listing


class Vocabulary(Protocol):
    """A reader's words, as a report has them."""

    def name(self, column: str) -> str: ...
    def level(self, column: str, value: Hashable) -> str: ...
    def terms(self, formula: str) -> list[str]: ...
    def coefficient(self, name: str) -> str: ...
    def time(self, moment: float) -> str: ...


class Fact(ABC):
    @abstractmethod
    def for_programmer(self, quoted: bool) -> str: ...

    @abstractmethod
    def for_reader(self, words: Vocabulary) -> str: ...

    def __str__(self) -> str:
        return self.for_programmer(quoted=True)


@dataclass(frozen=True, init=False)
class Names(Fact):
    """Columns, or factors of a formula."""

    names: tuple[str, ...]

    def __init__(self, names: str | Iterable[str]) -> None:
        object.__setattr__(self, "names", (names,) if isinstance(names, str) else tuple(map(str, names)))

    def for_programmer(self, quoted: bool) -> str:
        return listing(self.names) if quoted else ", ".join(self.names)

    def for_reader(self, words: Vocabulary) -> str:
        return in_a_list([words.name(name) for name in self.names])


class Terms(Names):
    """Terms of a formula, or whole right sides."""

    def for_reader(self, words: Vocabulary) -> str:
        return in_a_list([term for formula in self.names for term in words.terms(formula)])


class Coefficients(Names):
    def for_reader(self, words: Vocabulary) -> str:
        return in_a_list([words.coefficient(name) for name in self.names])


@dataclass(frozen=True)
class Levels(Fact):
    """Some levels of a column, as in "arm = 'a', 'b'"; or some cells of several columns."""

    columns: Sequence[str]
    cells: Sequence[Sequence[Hashable]]

    def for_programmer(self, quoted: bool) -> str:
        if not any(self.columns):  # there are no arms
            return "these patients"
        values = [cell[0] if len(cell) == 1 else ", ".join(map(str, cell)) for cell in self.cells]
        return f"{', '.join(self.columns)} = {listing(values)}"

    def for_reader(self, words: Vocabulary) -> str:
        if not any(self.columns):
            return "these patients"
        cells = [" and ".join(map(words.level, self.columns, cell)) for cell in self.cells]
        return f"{' and '.join(map(words.name, self.columns))} = {in_a_list(cells, 'or')}"


@dataclass(frozen=True)
class Arm(Fact):
    """By its label alone, as in a heading."""

    treatment: str
    level: Hashable

    def for_programmer(self, quoted: bool) -> str:
        return f"{self.level:g}" if isinstance(self.level, float) else str(self.level)

    def for_reader(self, words: Vocabulary) -> str:
        return words.level(self.treatment, self.level)


@dataclass(frozen=True)
class Comparison(Fact):
    column: str
    arm: Hashable
    reference: Hashable

    def for_programmer(self, quoted: bool) -> str:
        return " vs ".join(f"{x:g}" if isinstance(x, float) else str(x) for x in (self.arm, self.reference))

    def for_reader(self, words: Vocabulary) -> str:
        return f"{words.level(self.column, self.arm)} vs {words.level(self.column, self.reference)}"


@dataclass(frozen=True)
class Tau(Fact):
    """As an option, "tau=5"; or, unquoted, as "τ = 5"."""

    value: float

    def for_programmer(self, quoted: bool) -> str:
        return f"tau={self.value:.15g}" if quoted else f"τ = {self.value:.6g}"

    def for_reader(self, words: Vocabulary) -> str:
        return f"τ = {words.time(self.value)}"


@dataclass(frozen=True)
class Code(Fact):
    """Anything else that is typed one way and read another."""

    typed: str
    read: str = ""

    def for_programmer(self, quoted: bool) -> str:
        return self.typed

    def for_reader(self, words: Vocabulary) -> str:
        return self.read


TAU = Code("tau", "τ")
FACTS = {kind.__name__: kind for kind in (Names, Terms, Coefficients, Levels, Arm, Comparison, Tau, Code)}
