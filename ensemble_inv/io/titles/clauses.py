"""Cut a line of a title into clauses, and each clause into a label and a unit.

'water levels at the pump in m bgl; time: minutes' has three:

    label                       unit
    water levels at the pump    m bgl
    time
                                minutes

The first label's *topic* is 'water levels', and 'at the pump' are its *qualifiers*.
"""

import re
from typing import NamedTuple

from ensemble_inv.io.annotations import Annotation, Datum, datum_of, is_annotation, of_phrase
from ensemble_inv.io.units import measures

_PREPOSITION = re.compile(r" (?=(?:at|in|for|from|during|since|after|on|near|below|above) )")
_BREAK = re.compile(r"([,;:=|()\[\]]| and | - )")
NUMBER = r"(?<![\w.-])(?!(?:19|20)\d\d\b)-?\d+(?:\.\d+)?"
"""A number, but not a year, nor a part of a name such as MW-1."""
_MOST_WORDS_OF_A_UNIT = 8
"""Counted with its datum, as in 'feet below the top of the casing'."""


class Clause(NamedTuple):
    label: str
    """The words before the unit."""
    said: Annotation | None
    """The unit, with any datum."""
    follows_and: bool


def split_clauses(words: str) -> list[Clause]:
    clauses: list[Clause] = []
    marks_and_parts = ["", *_BREAK.split(words)]
    for mark, part in zip(marks_and_parts[::2], marks_and_parts[1::2], strict=True):
        text = part.strip()
        previous = clauses[-1].said if clauses else None
        datum = _bare_datum(text)
        if datum and previous and not previous.datum and measures(previous.unit or "", "length"):
            # In '(m) bgl', the datum belongs to the unit before it.
            clauses[-1] = clauses[-1]._replace(said=previous._replace(datum=datum))
        elif text:
            clauses.append(Clause(*_split_unit(text), follows_and=mark == " and "))
    return clauses


def _split_unit(clause: str) -> tuple[str, Annotation | None]:
    """The words before a clause's unit, and the unit: after 'in', alone, or with a datum."""
    for found in re.finditer(r"\bin ", clause):
        if said := _whole_unit(clause[found.end() :]):
            return clause[: found.start()].strip() or "in", said
    if said := _whole_unit(clause):
        return "", said
    for found in list(re.finditer(" ", clause))[-_MOST_WORDS_OF_A_UNIT:]:
        label, said = clause[: found.start()], _whole_unit(clause[found.end() :])
        if said and said.datum and not re.search(rf"{NUMBER}$", label):
            return label, said
    return clause, None


def _whole_unit(phrase: str) -> Annotation | None:
    """The unit, if the phrase is one: 'm bgl' or 'minutes since noon', but not 'Mile End'."""
    first = _PREPOSITION.split(phrase)[0]
    if not is_annotation(first) or re.match("depth|elev", first):
        return None
    has_datum = is_annotation(phrase) or re.match(" (?:below|above) ", phrase[len(first) :])
    said = of_phrase(phrase if has_datum else first)
    if not said.unit:
        return None
    return said if not said.datum or measures(said.unit, "length") else None


def _bare_datum(phrase: str) -> Datum | None:
    """The datum of a phrase that says nothing else, such as 'below ground level'."""
    if re.match("depth|elev|dip|dtw", phrase) or not is_annotation(phrase):
        return None
    return None if of_phrase(phrase).unit else datum_of(phrase)


def datum_in(label: str) -> Datum | None:
    """A datum that directly follows the topic, as in 'Levels below ground'."""
    return _bare_datum(label.removeprefix(topic_of(label)).strip())


def topic_of(label: str) -> str:
    """'Water levels', of 'Water levels at the pump'."""
    return _PREPOSITION.split(label)[0]


def qualifiers_of(label: str) -> str:
    """What follows the topic, unless that is a datum."""
    return "" if datum_in(label) else label.removeprefix(topic_of(label))
