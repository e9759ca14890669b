"""Units: how people spell them, and the factor from one to another.

A unit is held as an expression that Pint reads, such as 'meter**3/day'. Pint is slow to load, and
most jobs are in one unit throughout, so it is loaded only for a unit that is not the model's.
"""

import re
import unicodedata
from fractions import Fraction
from functools import cache
from typing import Any, Literal, NamedTuple

Dimension = Literal["length", "time", "conductivity", "flow"]

_LENGTHS = {
    "meter": "m meter metre mtr mh2o mws",
    "centimeter": "cm centimeter centimetre cmh2o cmws",
    "decimeter": "dm decimeter decimetre",
    "millimeter": "mm millimeter millimetre mmh2o mmws",
    "kilometer": "km kilometer kilometre",
    "foot": "ft foot feet fth2o",
    "survey_foot": "ftus usft",
    "inch": "in inch inches inh2o",
    "yard": "yd yard",
    "mile": "mi mile",
}
_TIMES = {
    "millisecond": "ms msec millisecond",
    "second": "s sec second sek sekunden",
    "minute": "min minute minuten",
    "hour": "h hr hour stunden heure",
    "day": "d day tage jour",
    "week": "wk week",
    "month": "mo month",
    "year": "a y yr year jahre",
}
_PRESSURES = {
    "pascal": "pa",
    "hectopascal": "hpa",
    "kilopascal": "kpa",
    "bar": "bar",
    "millibar": "mbar",
    "decibar": "dbar",
    "psi": "psi psig psia",
}
_OTHERS = {
    "liter": "l lt liter litre",
    "milliliter": "ml",
    "megaliter": "megaliter megalitre",
    "gallon": "gal gallon",
    "megagallon": "mgal",
    "acre_foot": "acreft",
    "gallon/minute": "gpm usgpm",
    "gallon/hour": "gph",
    "gallon/day": "gpd",
    "megagallon/day": "mgd",
    "imperial_gallon/minute": "igpm",
    "liter/second": "lps",
    "liter/minute": "lpm",
    "megaliter/day": "mld",
    "foot**3/second": "cfs cusec",
    "foot**3/day": "cfd",
    "meter**3/second": "cumec",
    "kilogram": "kg",
    "gram": "g",
    "milligram": "mg",
    "microgram": "ug \u03bcg",
    "nanogram": "ng",
    "milligram/liter": "ppm",
    "microgram/liter": "ppb",
    "percent": "% percent pct",
    "degree_Celsius": "°c degc celsius",
    "degree_Fahrenheit": "°f degf",
    "millivolt": "mv",
    "milliampere": "ma",
    "hertz": "hz",
    "darcy": "darcy",
}
_SPELLINGS = {
    word: unit
    for unit, words in (_LENGTHS | _TIMES | _PRESSURES | _OTHERS).items()
    for word in words.split()
}
_REWRITINGS = [
    (r"(?:cubic|cu\.?) ?([a-z]+)", r"\g<1>3"),
    (r"ac(?:re)?[- ]?(?:ft|feet|foot)", "acreft"),
    (r"(?:us )?survey (?:feet|foot|ft)|us (?:feet|ft)", "ftus"),
    (r"\bdeg(?:rees?)? ([cf])\b", r"deg\1"),
    (r"\^|\*\*|\.$", ""),
]
_FORMS = {
    "length": "{length}",
    "time": "{time}",
    "conductivity": "{length}/{time}",
    "flow": "{length}**3/{time}",
}
# In a heading these are plain words, though Pint knows them as lengths.
_NOT_UNITS = frozenset(["point", "points", "pixel", "pixels", "links"])


class ModelUnits(NamedTuple):
    """The units that a model runs in; None where nothing tells."""

    length: str | None = None
    time: str | None = None
    is_time_stated: bool = False
    """Whether the job or its MODFLOW model says so, and not only a table's heading."""
    keeps_values: bool = False
    """Whether measured values stand as they are: a user's function has units of its own."""

    def of(self, dimension: Dimension) -> str | None:
        """The model's unit of a dimension, such as 'meter**3/day'; None if it is not known."""
        form = _FORMS[dimension]
        if ("length" in form and not self.length) or ("time" in form and not self.time):
            return None
        return form.format(length=self.length, time=self.time)


def spelt(text: str) -> str | None:
    """The unit that a text spells, if it is nothing else: 'm³ d-1' is 'meter**3/day'."""
    text = re.sub(r"\bM[Ll]\b", "megaliter", unicodedata.normalize("NFKC", text))
    text = text.lower().replace("\u2212", "-").strip()
    for pattern, replacement in _REWRITINGS:
        text = re.sub(pattern, replacement, text)
    terms = [_term(term) for term in re.split(r"\s*/\s*|\s+per\s+|[\s*·_.]+", text)]
    if None in terms or len(terms) > 3:
        return None
    return "/".join(filter(None, terms))  # every unit of this field divides its first term


def _term(text: str) -> str | None:
    """One word of a unit, with any power: 'ft3' is 'foot**3'."""
    if text in _SPELLINGS:
        return _SPELLINGS[text]
    if not (found := re.fullmatch(r"([^\W\d]+)(?:(-1)|-?([23]))?", text)):
        return None
    word, power = found[1], found[3]
    unit = _SPELLINGS.get(word)
    if unit is None and len(word) > 2:  # a plural
        unit = _SPELLINGS.get(word.removesuffix("s"))
    if unit is None or power is None:
        return unit
    return f"{unit}**{power}" if unit in _LENGTHS else None


def look_up(word: str, dimension: Dimension) -> str | None:
    """A rare unit that is written out in full, such as 'fathoms'."""
    word = word.lower()
    if (word, dimension) == ("mn", "time"):  # elsewhere it is manganese, or Minnesota
        return "minute"
    if not re.fullmatch("[a-z]{5,30}", word) or word in _NOT_UNITS or word not in _registry():
        return None
    unit = str(_registry().get_name(word))
    return unit if measures(unit, dimension) else None


def measures(unit: str, dimension: Dimension) -> bool:
    """Whether `unit` is a unit of `dimension`."""
    if dimension == "length" and unit in _LENGTHS | _TIMES:
        return unit in _LENGTHS
    if dimension == "time" and unit in _LENGTHS | _TIMES:
        return unit in _TIMES
    return factor(unit, _FORMS[dimension].format(length="meter", time="second")) is not None


def is_pressure(unit: str) -> bool:
    return unit in _PRESSURES


def is_metric(unit: str) -> bool:
    return bool(re.match("[a-z]*(meter|liter)", unit))


def factor(unit: str, target: str) -> float | None:
    """What turns a number in `unit` into one in `target`; None if they measure different things."""
    if unit == target or (unit, target) == ("survey_foot", "foot"):  # a model's feet may be either
        return 1.0
    if "degree" in unit + target:
        return None
    quantity = _registry().Quantity(1, unit)
    return float(quantity.m_as(target)) if quantity.is_compatible_with(target) else None


def seconds_in(unit: str) -> float:
    return 86400.0 if unit == "day" else float(_registry().Quantity(1, unit).m_as("second"))


def in_words(unit: str) -> str:
    """For messages: 'feet', 'minutes', 'meter^3/day'."""
    if not re.fullmatch("[a-z_]+", unit) or unit not in _LENGTHS | _TIMES:
        return unit.replace("**", "^").replace("_", " ")
    return f"{unit}s".replace("foots", "feet").replace("inchs", "inches").replace("_", " ")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(non_int_type=Fraction)  # exact, so that a foot is 0.3048 m to the bit
