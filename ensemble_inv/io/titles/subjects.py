"""Which columns a unit in a title is the unit of: its *subjects*."""

import re
from itertools import pairwise
from typing import Literal, NamedTuple

from ensemble_inv.io.annotations import DEPTHS, Annotation, Datum
from ensemble_inv.io.titles.clauses import Clause, datum_in, topic_of
from ensemble_inv.io.units import is_pressure, measures

Subject = Literal["value", "drawdown", "water_depth", "time", "map", "elevation", "depth", "screen"]

_WATER_DEPTH = r"\bdepths?[- ](?:to|of)[- ](?:the )?(?:ground ?)?water|\bdtw\b|\blevels are depths"
_SUBJECTS: dict[Subject, str] = {  # the first that is found holds
    "water_depth": _WATER_DEPTH,
    "screen": r"\bscreen",
    "drawdown": r"\bdrawdown",
    "value": r"\b(?:heads?|levels?|(?:ground)?water|flows?|discharges?|conductivit\w+|dips)\b",
    "map": r"\b(?:coordinate|easting|northing)",
    "elevation": r"\belevation",
    "depth": r"\bdepth(?!s?[- ](?:to|of))",
    "time": r"\b(?:times?|elapsed)\b",
}
_OTHER_THINGS = re.compile(
    r"\b(?:sensor|offset|range|accuracy|resolution|(?<!screen )(?<!screened )interval|step|"
    r"duration|(?<!flow )rate|radius|diameter|distance|thickness|total(?! head)|well depth|casing|"
    r"pump\b(?! test)|(?:ground|sea|reference) level|stick|altitude|temp|baro(?!\w* co))"
)
"""What has a unit and is no column of readings."""
_ALL_COLUMNS = r"units?|lengths|dimensions|all"
_FILLERS = r"are|is|given|measured|measurements|data|values?|readings?"


class Statement(NamedTuple):
    """A unit, a datum or a zone that a title gives. Its line is `said.title`."""

    said: Annotation
    subjects: tuple[Subject, ...] = ()
    """Empty if it is not plain which columns are meant."""
    is_general: bool = False
    """Whether it names no subject, as in 'Units: feet'."""


def subject_of(label: str) -> Subject | None:
    topic = topic_of(label)
    if _OTHER_THINGS.search(topic):
        return None
    return next((one for one, pattern in _SUBJECTS.items() if re.search(pattern, topic)), None)


def with_subjects(said: Annotation, clauses: list[Clause]) -> Statement:
    """The statement that the unit `said` makes. It stands in the last of `clauses`."""
    labelled = [clause for clause in clauses if clause.label]
    # In 'Levels, well 3 (ft)' a name or a date stands between the subject and its unit.
    while len(labelled) > 1 and not labelled[-2].said and _is_aside(labelled[-1].label, said):
        labelled.pop()
    label = labelled[-1].label if labelled else ""
    if re.fullmatch(rf"(?:(?:{_ALL_COLUMNS}|{_FILLERS}|in)\b ?)*", label):
        return _general_statement(said, label)
    subject = subject_of(label)
    if subject is None:
        return Statement(said)
    if not said.datum and (not said.unit or measures(said.unit, "length")):
        implied: Datum | None = "depth" if subject == "water_depth" else None
        said = said._replace(datum=datum_in(label) or implied)
    # 'Depths and elevations in feet' shares a unit, but heads never share a screen's datum.
    others = [] if said.datum in DEPTHS else _subjects_joined_by_and(labelled)
    if "screen" in others and subject in ("depth", "elevation"):
        return Statement(said, ("screen",))
    return Statement(said, (subject, *others))


def _general_statement(said: Annotation, label: str) -> Statement:
    """For a label that names no subject, as in 'Units: feet' or 'Readings in cm'."""
    may_be_a_name = not label and not said.datum and (said.is_doubtful or said.written == "m")
    if may_be_a_name or is_pressure(said.unit or ""):
        return Statement(said)
    if re.search(rf"\b(?:{_ALL_COLUMNS})\b", label):
        return Statement(said, tuple(_SUBJECTS), is_general=True)
    return Statement(said, ("value", "time"), is_general=True)


def _subjects_joined_by_and(clauses: list[Clause]) -> list[Subject]:
    """The subjects of the clauses that 'and' ties to the last one, if they have no unit."""
    subjects = []
    for later, earlier in pairwise(reversed(clauses)):
        if not later.follows_and or earlier.said:
            break
        if subject := subject_of(earlier.label):
            subjects.append(subject)
    return subjects


def _is_aside(label: str, said: Annotation) -> bool:
    """Whether a label is only a name or a date, such as 'well 3'."""
    if subject_of(label) or _OTHER_THINGS.search(label) or said.is_doubtful:
        return False
    return bool(re.search(r"\d", label))
