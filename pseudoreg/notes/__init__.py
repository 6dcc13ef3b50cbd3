"""Notes and cautions as values, which are put into words for the programmer or for a report's reader."""

from pseudoreg.notes.facts import FACTS, TAU, Arm, Code, Coefficients, Comparison, Fact, Levels, Names, Tau, Terms
from pseudoreg.notes.lists import in_a_list, listing, nearest, show, suggest
from pseudoreg.notes.note import Caution, Note, for_reader, from_parts, reason
from pseudoreg.notes.raising import (
    about_fit,
    collect_warnings,
    frames_to_caller,
    keep_cautions,
    once_each,
    warn,
    warn_of,
)
from pseudoreg.notes.travelling import by_fit, cautions_of, distinct, with_cautions, without_cautions
