"""Read a title line by line, and hold back each statement that may mean something else."""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from ensemble_inv.io.annotations import (
    DEPTHS,
    Annotation,
    datum_of,
    names_elevation,
    of_phrase,
    words_of,
    zone_of,
)
from ensemble_inv.io.titles.clauses import NUMBER, Clause, qualifiers_of, split_clauses
from ensemble_inv.io.titles.subjects import Statement, subject_of, with_subjects
from ensemble_inv.io.units import measures, spelt

_MENTION = Statement(Annotation())
"""Stands for a unit or a datum that was not understood. Its line is only quoted in a note."""


def read_title(lines: Sequence[str]) -> list[Statement]:
    """All that the lines above a table's headings say of units, datums and time zones."""
    statements, previous = [], ""
    for line, next_line in zip_longest(lines, lines[1:], fillvalue=""):
        if re.match(r"(?i)units?\b", line) and re.fullmatch(r"\w+", previous):
            line = f"{previous} {line}"  # Solinst's 'LEVEL', and beneath it 'UNIT: m'
        previous = line
        found = list(_statements(line, next_line))
        if re.search(r"(?i)\b(?:time|zone|tz|date)", line) and (zone := zone_of(line)):
            found.append(Statement(Annotation(zone=zone), ("time",)))
        statements += [one._replace(said=one.said._replace(title=line)) for one in found]
    return statements


def _statements(line: str, next_line: str) -> Iterator[Statement]:
    words = words_of(line)
    clauses = split_clauses(words)
    for at, (label, said, _) in enumerate(clauses):
        unit_is_next = at + 1 < len(clauses) and not clauses[at + 1].label  # as in 'Time: min'
        if said is None and not unit_is_next and subject_of(label) == "water_depth":
            said = Annotation()  # the subject gives the datum
        if said is None:
            if _mentions_unit(qualifiers_of(label) if unit_is_next else label):
                yield _MENTION
            continue
        if "degree" in (said.unit or ""):  # a logger's temperature, which is never read
            continue
        statement = with_subjects(said, clauses[: at + 1])
        is_doubtful = (
            _has_number(clauses[at:])
            or (_gives_static_level(words, next_line) and "time" not in statement.subjects)
            or _may_be_place(said, line)
            or _is_history(words, statement)
        )
        yield Statement(said) if is_doubtful else statement
        if _mentions_unit(qualifiers_of(label)):
            yield _MENTION


def _gives_static_level(words: str, next_line: str) -> bool:
    """Whether a line states one static level. Its number may stand in the next line."""
    is_named = re.search(r"\b(?:static|initial)", words)
    return bool(is_named and re.search(rf"{NUMBER} ?(?:,|$)", f"{words}, {next_line}"))


def _has_number(clauses: list[Clause]) -> bool:
    """Whether the first clause gives one quantity, as in 'Static level (ft): 12'."""
    own, *rest = clauses
    following = next((clause.label for clause in rest if clause.label), "")
    amount = re.fullmatch(rf"{NUMBER} ?(.*)", following)
    if amount and (not amount[1] or _is_length(amount[1])):
        return True
    return own.said is None and bool(re.search(rf"{NUMBER} ?(?:c?m|ft|feet|met)", own.label))


def _is_length(phrase: str) -> bool:
    unit = of_phrase(phrase).unit
    return unit is not None and measures(unit, "length")


def _may_be_place(said: Annotation, line: str) -> bool:
    """In a title, some units are more often a state or a site, as in 'Gary (IN)'."""
    if said.written == "in":
        return bool(re.search(r"\bIN\b(?! \w)", line))
    return said.written in ("mi", "mile", "yd", "yard", "mo", "pa", "ma")


def _is_history(words: str, statement: Statement) -> bool:
    """Whether the line may tell what the numbers were, as in 'Heads, from depths to water'."""
    if statement.said.datum not in DEPTHS or "screen" in statement.subjects:
        return "convert" in words
    is_derived = re.search("convert|derived|calculated|computed|reduced", words)
    has_heads = re.search(r"\bheads?\b", words) or names_elevation(words)
    return bool(is_derived or ("water_depth" in statement.subjects and has_heads))


def _mentions_unit(words: str) -> bool:
    """Whether there is a datum, or a unit that has no number of its own as '5 L/s' has."""
    if datum_of(re.sub(r"(?<=\w )(?:depth|elevation)\b", "", words)) or "water depth" in words:
        return True
    unnumbered = re.sub(
        rf"(?<!\bin ){NUMBER}[ -]?\S*|\b(?:day|week|month|year) \d+", "", words
    ).split()
    # A single letter other than 'm', and the word 'in', are seldom units here.
    candidates = [word for word in unnumbered if word == "m" or (len(word) > 1 and word != "in")]
    return any(map(spelt, candidates))
