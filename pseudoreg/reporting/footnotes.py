"""Each note and caution is worded once, and marked wherever it applies.

Cautions are numbered, and have a section of their own after the result. A note that several blocks share has a letter,
and stands under the first table or figure that has it.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import cast

from pseudoreg.notes import Caution, for_reader, in_a_list, once_each
from pseudoreg.output.formats import Marked
from pseudoreg.reporting.document import Block, Document, Exhibit, Mention, Paragraph, Section

CAUTIONS = "Cautions"


def with_footnotes(document: Document, raised: Sequence[Mention], endpoints: int) -> Document:
    """`raised` may have cautions that no block mentions. The section of cautions is filled, or else removed."""
    blocks = [entry for _, entries in document.numbered() for entry in entries]
    mentioned = [note for _, block in blocks for note in block.notes if isinstance(note, Mention) and note.is_caution]
    numbers, cautions = _number_cautions([*mentioned, *raised], endpoints)
    notes = _joined([_plain_notes(block) for _, block in blocks])
    uses = Counter(text for texts in notes for text in texts)
    letters = {text: _letter(k) for k, text in enumerate(text for text in uses if uses[text] > 1)}
    homes: dict[str, int] = {}
    for position in sorted(range(len(blocks)), key=lambda k: isinstance(blocks[k][1], Paragraph)):
        homes |= {text: position for text in notes[position] if text not in homes}

    def marked(position: int) -> Block:
        block, own = blocks[position][1], notes[position]
        applying = {numbers[_key(note)] for note in block.notes if isinstance(note, Mention) and note.is_caution}
        of_cautions = ",".join(map(str, sorted(applying)))
        lines = [
            Marked((letters.get(text, ""), True), (f" {text}" if text in letters else text, False))
            for text in sorted(own, key=letters.__contains__)  # below a letter, a note would seem to belong to it
            if homes[text] == position
        ]
        pointers = []
        for home, texts in groupby(
            sorted((text for text in own if homes[text] != position), key=homes.__getitem__), homes.__getitem__
        ):
            pointers += [
                (",".join(sorted(letters[text] for text in texts)), True),
                (f" See {_place(*blocks[home])}. ", False),
            ]
        if of_cautions and not isinstance(block, Paragraph):
            pointers += [(of_cautions, True), (f" See {CAUTIONS}.", False)]
        marks = ",".join(filter(None, [*sorted(letters.get(text, "") for text in own), of_cautions]))
        lines += [Marked(*pointers)] if pointers else []
        return replace(
            block, text=Marked((block.text, False), (marks and f"\N{NO-BREAK SPACE}{marks}", True)), notes=lines
        )

    positions = iter(range(len(blocks)))
    sections = [
        replace(section, blocks=[marked(next(positions)) for _ in section.blocks]) for section in document.sections
    ]
    listed = [Paragraph(f"{number}. {text}") for number, text in enumerate(cautions, start=1)]
    sections = [Section(CAUTIONS, listed) if section.heading == CAUTIONS else section for section in sections]
    return Document(document.title, [section for section in sections if section.heading != CAUTIONS or listed])


def _number_cautions(mentions: Sequence[Mention], endpoints: int) -> tuple[dict[Hashable, int], list[str]]:
    """In one endpoint, cautions that differ only in their fits and figures are one; in several, equal ones are."""
    alike: dict[Hashable, list[Mention]] = {}
    for mention in mentions:
        alike.setdefault(_key(mention), []).append(mention)
    numbers, owners = {}, dict[str, list[str]]()
    for key, same in alike.items():
        first, *others = sorted(same, key=lambda one: bool(cast(Caution, one.note).fits))  # the main fit's figures
        (caution,) = once_each(cast(Caution, mention.note) for mention in (first, *others))
        fits = "; ".join(for_reader(fit, first.words) for fit in caution.fits)
        text = f"{first} This concerns: {fits}." if fits else str(first)
        owners.setdefault(text, []).append(first.endpoint)
        numbers[key] = list(owners).index(text) + 1
    texts = []
    for text, names in owners.items():
        named = list(dict.fromkeys(filter(None, names)))
        texts.append(f"{in_a_list(named)}: {text}" if 0 < len(named) < endpoints else text)
    return numbers, texts


def _key(mention: Mention) -> Hashable:
    return mention.endpoint, cast(Caution, mention.note).subject


def _plain_notes(block: Block) -> list[str]:
    texts = (str(note) for note in block.notes if not (isinstance(note, Mention) and note.is_caution))
    return list(dict.fromkeys(filter(None, texts)))


def _joined(by_block: Sequence[list[str]]) -> list[list[str]]:
    """Notes that always come together are one, with one mark."""
    places: dict[str, tuple[int, ...]] = {}
    for position, texts in enumerate(by_block):
        places |= {text: (*places.get(text, ()), position) for text in texts}
    together: dict[tuple[int, ...], list[str]] = {}
    for text, own in places.items():
        together.setdefault(own, []).append(text)
    return [[" ".join(texts) for own, texts in together.items() if k in own] for k in range(len(by_block))]


def _letter(position: int) -> str:
    return chr(ord("a") + position % 26) * (1 + position // 26)


def _place(number: int, block: Block) -> str:
    if isinstance(block, Paragraph):
        return "above"
    return f"{'Table' if isinstance(block, Exhibit) else 'Figure'} {number}"
