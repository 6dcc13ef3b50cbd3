"""Each caution is worded once, in a section after the result, and its number marks wherever it applies.

Any other note stands under each table and figure that it is about, so that each can be read alone. A `Note` that has
the fact ``brief`` is given in full once, and by that thereafter.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import cast

from pseudoreg.notes import Caution, Note, for_reader, in_a_list, once_each
from pseudoreg.output.formats import Marked
from pseudoreg.reporting.document import Block, Document, Mention, Paragraph, Section

CAUTIONS = "Cautions"


def with_footnotes(document: Document, raised: Sequence[Mention], endpoints: int) -> Document:
    """`raised` may have cautions that no block mentions. The section of cautions is filled, or else removed."""
    blocks = [block for section in document.sections for block in section.blocks]
    numbers, cautions = _number_cautions([*(one for block in blocks for one in cautions_in(block)), *raised], endpoints)
    said = {text for block in blocks if not isinstance(block, Paragraph) for text in plain_notes(block)}

    given: set[str] = set()

    def marked(block: Block) -> Block:
        applying = [str(number) for number in sorted({numbers[_key(one)] for one in cautions_in(block)})]
        own = plain_notes(block)
        if isinstance(block, Paragraph):  # it needs no note that a table has
            own = [text for text in own if text not in said]
            said.update(own)
        else:
            briefs = _briefs(block)
            own = list(filter(None, (briefs.get(text, text) if text in given else text for text in own)))
            given.update(plain_notes(block))
        lines: list[str] = [" ".join(own)] if own else []
        marks = ",".join(applying)
        if applying and not isinstance(block, Paragraph):
            which = f"Cautions {in_a_list(applying)} apply" if applying[1:] else f"Caution {marks} applies"
            lines.append(Marked((marks, True), (f" {which} here. See {CAUTIONS}, where each is stated.", False)))
        return replace(
            block, text=Marked((block.text, False), (marks and f"\N{NO-BREAK SPACE}{marks}", True)), notes=lines
        )

    sections = [replace(section, blocks=list(map(marked, section.blocks))) for section in document.sections]
    listed = [Paragraph(f"{number}. {text}") for number, text in enumerate(cautions, start=1)]
    sections = [Section(CAUTIONS, listed) if section.heading == CAUTIONS else section for section in sections]
    return Document(document.title, [section for section in sections if section.heading != CAUTIONS or listed])


def cautions_in(block: Block) -> list[Mention]:
    return [note for note in block.notes if isinstance(note, Mention) and note.is_caution]


def plain_notes(block: Block) -> list[str]:
    texts = (str(note) for note in block.notes if not (isinstance(note, Mention) and note.is_caution))
    return list(dict.fromkeys(filter(None, texts)))


def _briefs(block: Block) -> dict[str, str]:
    notes = {str(one): one.note if isinstance(one, Mention) else one for one in block.notes}
    facts = {text: note.facts for text, note in notes.items() if isinstance(note, Note)}
    return {text: str(own["brief"]) for text, own in facts.items() if "brief" in own}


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
