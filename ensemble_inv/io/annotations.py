"""What a heading or a row of units says beside a column's name: unit, datum and time zone."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

from ensemble_inv.io.units import spelt

Datum = Literal[
    "elevation", "ground", "casing", "depth", "below sea", "above ground", "sensor", "static"
]
"""What a level counts from. 'ground', 'casing' and 'depth' (from either) count downward."""
DEPTHS = ("ground", "casing", "depth")

_BELOW = r"(?:below|beneath|under|from) (?:the )?"
_SEA_LEVELS = r"a?msl|aod|od|ahd|nap|ngf|nh?n|n[ag]vd ?\d*"
_AFTER_LENGTH = r"(?:(?<=m)|(?<=\bm )|(?<=ft)|(?<=ft ))"
_DATUMS: dict[Datum, str] = {  # the first that is found holds
    "below sea": r"bm?sl|bod|(?:below|beneath|under) (?:the )?(?:mean )?"
    rf"(?:sea(?: level)?|{_SEA_LEVELS}|(?:ordnance|(?:\w+ )*(?:height|vertical)) datum)",
    "static": rf"{_BELOW}(?:(?:static|initial|rest)(?: water)?(?: level| head)?|swl)",
    "casing": rf"btoc|btop|btc|bmp|brp|brl|bdat|bd|u pok|{_AFTER_LENGTH}toc|"
    rf"{_BELOW}(?:top of \w+|toc|casing(?: top)?|(?:measur\w+|ref\w*) point|mp|well ?head|collar)|"
    r"below (?:the )?(?:datum|rl|ref\w*(?: level)?)",
    "ground": rf"bgl|bgs|bls|blsd|bg|bns|u gok|{_AFTER_LENGTH}bs|"
    rf"{_BELOW}(?:ground|land|surface|grade|gl|terrain)(?: level| surface)?",
    "above ground": r"agl|ags|above (?:the )?(?:ground|land)(?: level| surface)?",
    "sensor": r"above (?:the )?(?:sensor|logger|transducer)|water column",
    "elevation": rf"(?:ü )?(?:{_SEA_LEVELS})|asl|rl|elevations?|elev|"
    r"above (?:mean )?(?:sea level|sea|(?:\w+ )?datum)",
    "depth": r"depths?|dtw|below|dips?",
}
_DATUM_PATTERNS = {
    datum: re.compile(rf"\b(m|cm|mm|ft)?(?:{words})\b") for datum, words in _DATUMS.items()
}
BRACKETS = re.compile(r"[(\[\uff08\uff3b](.*?)[)\]\uff09\uff3d]")  # in full width too
SIGN = r"[-+\u2010-\u2014\u2212]"
"""Word processors turn a minus into any of several dashes."""
ZONE = re.compile(
    # All that follows a sign is taken, so that an offset is refused and not read in part.
    rf"\b(?:UTC|GMT)(?! - [A-Za-z]) ?(?:{SIGN}|±) ?(?:[\w:?]|[.,/](?=\d))*(?: h(?:ou)?r?s?\b)?|"
    rf"\b(?:UTC|GMT)(?![A-Za-z\d])|(?<![^(\[]){SIGN}(?:\d\d?:\d\d|[01]\d[034][05])(?![^)\]])|"
    r"\b(?:[ECMP][SD]T|A[ECW][SD]T|AK[SD]T|NZ[SD]T|[CWE]ES?T|MES?Z|[ABHIJK]ST|SAST)\b"
)
_FILLERS = r"\b(?:in|avg|smp|mean|corrected|compensated)\b(?= )|\b(?:avg|smp|corrected)$"
_SENSORS_DEPTH = re.compile(r"(?:at )?(?<![a-z])\d[\d.]* ?(?:m|ft) ?(?:depth|deep|bg[ls])\b")
_FACTOR = re.compile(
    r"(?<![\d.])(?:10 ?(?:\^|\*\*|-|[36]\b)|1e[-+]?\d|10{3,}\b|x ?10|1/10)|thousand"
)


class Annotation(NamedTuple):
    """What is said of a column beside its name. A part is None or empty where nothing is said."""

    unit: str | None = None
    datum: Datum | None = None
    zone: str | None = None
    written: str = ""
    """The unit as the file has it; with no `unit`, words in brackets that were not understood."""
    has_factor: bool = False
    """Whether the unit is scaled by a number, as in '1000 m3/d'."""
    unread: str = ""
    """Further words beside the unit, which may be a datum that is not known here."""
    title: str = ""
    """The line of the title that gave the unit, if one did."""

    @property
    def is_doubtful(self) -> bool:
        """Whether the unit could as well be a label, as in 'Head (A)' or 'Level (min)'."""
        return self.written in ("min", "in") or (
            len(self.written) == 1 and self.written not in "m%"
        )

    def otherwise(self, other: "Annotation") -> "Annotation":
        """This annotation, with what it leaves open taken from `other`."""
        takes_unit = not self.unit and (other.unit or not self.written)
        takes_datum = self.datum is None or (self.datum == "depth" and other.datum in DEPTHS)
        with_unit = other if takes_unit else self
        datum = other.datum if takes_datum else self.datum
        return with_unit._replace(datum=datum, zone=self.zone or other.zone)


def words_of(text: str) -> str:
    """In lower case, with 'b.g.l.' as 'bgl', and 'level_mBGL' as 'level m bgl'."""
    text = re.sub(r"\bM[Ll](?=/)", "megaliter", unicodedata.normalize("NFKC", text))
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text).lower()
    text = re.sub(r"\bf(?=(?:bg[sl]|bls|btoc|bmp|a?msl|asl)\b)", "ft", text)
    text = re.sub(r"\b([a-z])\. (?=[a-z]\b)", r"\1.", text)
    text = re.sub(r"(?<![a-z])((?:[^\W\d]\.)+[^\W\d])\b", lambda m: _undotted(m[1]), text)
    return " ".join(re.sub(r"_|\.(?![a-z\d])", " ", text).split())


def _undotted(letters: str) -> str:
    is_unit = len(letters) == 3 and spelt(letters)  # as in m.s-1
    return letters if is_unit else letters.replace(".", "")


def names_elevation(words: str) -> bool:
    return bool(_DATUM_PATTERNS["elevation"].search(words))


def datum_of(words: str) -> Datum | None:
    datum = next((datum for datum, found in _DATUM_PATTERNS.items() if found.search(words)), None)
    return "depth" if datum == "elevation" and re.search(r"\bbelow\b", words) else datum


def _without_datum(words: str) -> str:
    for pattern in _DATUM_PATTERNS.values():
        words = pattern.sub(r"\1", words)
    return " ".join(re.sub(_FILLERS, "", words).split()).rstrip("- ")  # as of 'ft-bgs'


def zone_of(text: str) -> str | None:
    found = ZONE.search(text.replace("_", " ").replace("utc", "UTC").replace("gmt", "GMT"))
    return found[0] if found else None


@lru_cache(maxsize=4096)
def of_phrase(text: str) -> Annotation:
    """The unit, datum and zone in a pair of brackets or a row of units, such as 'm b.g.l.'."""
    words = words_of(ZONE.sub("", BRACKETS.sub(r" \1 ", text)))
    words = re.sub(r"\b(c?m) ?- ?mv\b", r"\1 bgl", _SENSORS_DEPTH.sub("", words))  # Dutch
    words = re.sub(rf" {SIGN}(?=(?:{_SEA_LEVELS})\b)", " below ", words)  # 'm -NAP'
    if found_nap := re.fullmatch(r"(c?m) ?- ?nap", words):  # a minus, or only a hyphen
        return Annotation(spelt(found_nap[1]), written=found_nap[1], unread="-NAP")
    said = Annotation(datum=datum_of(words), zone=zone_of(text))
    rest = _without_datum(words)
    if re.fullmatch(r"[-/ ]*|[lt]|l\^?[23]?/t", rest):  # dimensions, as textbooks write them
        return said
    # The unit is the earliest run of words that spells one, and the longest from there.
    tokens = re.split(r"[\s,;+±]+", rest.strip("+± "))
    for start in range(len(tokens)):
        for end in range(len(tokens), start, -1):
            written = " ".join(tokens[start:end])
            found = said._replace(unit=spelt(written), written=written)
            if found.unit and _FACTOR.search(rest):
                return found._replace(has_factor=True)
            is_amount = start and re.fullmatch(r"[\d.]+", tokens[start - 1])  # 'at 10 m'
            is_label = re.match(r"(?:day|week|month|year) \d", " ".join(tokens[start:]))
            is_letter = start and len(written) == 1 and written != "m"
            if found.unit and not (is_amount or is_label or is_letter):
                return found._replace(unread=" ".join(tokens[end:]))
    return said._replace(written=rest)


def is_annotation(text: str) -> bool:
    """Whether a text is a unit, a datum or a zone, and nothing more."""
    words = words_of(ZONE.sub("", BRACKETS.sub(r" \1 ", text)))
    rest = _without_datum(words)
    return bool(spelt(rest) if rest else words or zone_of(text))


@lru_cache(maxsize=4096)
def split_heading(heading: str) -> tuple[str, Annotation]:
    """A heading's name, and what follows it in brackets, after a comma or as its last words."""
    said = Annotation()
    for phrase in reversed(BRACKETS.findall(heading)):
        said = of_phrase(phrase).otherwise(said)
    name = BRACKETS.sub(" ", heading).strip()
    for gap in re.finditer(r"[\s_,/]+|(?<=[a-z])(?=[A-Z]{3})", name):
        tail = name[gap.end() :]
        if gap.start() and is_annotation(tail) and not re.match("(?i)elev|depth", tail):
            name, said = name[: gap.start()], said.otherwise(of_phrase(tail))
            break
    return name, said.otherwise(Annotation(datum=datum_of(words_of(name))))
