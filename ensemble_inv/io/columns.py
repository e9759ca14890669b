"""The names that people give to columns."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from ensemble_inv.io.annotations import BRACKETS, DEPTHS, Annotation, split_heading
from ensemble_inv.io.units import Dimension, measures, spelt

_USUAL: dict[str, tuple[str, ...]] = {
    "name": (
        *("name", "well", "wellname", "wellid", "wellno", "borehole", "boreholeid", "boreholename"),
        *("holeid", "bhid", "hole", "piezometer", "station", "stationid", "site", "siteid"),
        *("point", "location", "label", "id"),
    ),
    "x": ("x", "easting", "east", "xcoord", "xcoordinate", "utmx", "xutm", "utme", "xlocation"),
    "y": ("y", "northing", "north", "ycoord", "ycoordinate", "utmy", "yutm", "utmn", "ylocation"),
    "z": ("z", "elevation", "elev", "zcoord", "zcoordinate", "zlocation", "screenelevation"),
    "surface": (
        "surface",
        "ground",
        "groundlevel",
        "groundelevation",
        "surfaceelevation",
        "collar",
    ),
    "depth": ("depth", "screendepth"),
    "from": ("from", "depthfrom", "fromdepth", "topdepth", "depthtop", "screenfrom"),
    "to": ("to", "depthto", "todepth", "bottomdepth", "depthbottom", "basedepth", "screento"),
    "top": ("top", "ztop", "topelevation", "screentop", "topofscreen", "topscreen"),
    "bottom": (
        "bottom",
        "base",
        "zbottom",
        "zbot",
        "bottomelevation",
        "screenbottom",
        "screenbase",
        "bottomofscreen",
        "baseofscreen",
        "bottomscreen",
    ),
    "facies": ("facies", "code", "faciescode", "hydrofacies", "lithology", "litho", "category"),
    "value": ("value", "observed", "measured", "reading", "obs", "var"),
    "head": ("head", "heads", "hydraulichead", "waterlevel", "groundwaterlevel", "level", "h"),
    "drawdown": ("drawdown",),
    "flow": ("flow", "discharge", "flux", "q"),
    "travel_time": ("traveltime", "age"),
    "concentration": ("concentration", "conc"),
    "conductivity": ("conductivity", "hydraulicconductivity", "k", "kh"),
    "probability": ("probability", "prob", "p"),
    "sigma": ("sigma", "sd", "std", "stdev", "standarddeviation", "error", "uncertainty"),
    "time": ("time", "t", "datetime", "timestamp"),
    "elapsed": ("elapsed", "elapsedtime"),
    "date": ("date",),
    "target": ("target", "boundary"),
    "test": ("test", "testname", "testid", "pumpingtest"),
}
_RARER = {
    "surface": "groundsurface groundsurfaceelevation groundelev surfaceelev surfacelevel gl gse "
    "landsurface landsurfaceelevation groundlevelelevation collarelevation",
    "casing": "toc tocelevation tocelev topofcasing topofcasingelevation casingtop "
    "casingelevation measuringpoint measuringpointelevation mp mpelevation mpelev referencepoint "
    "referenceelevation referencelevel refelev datumelevation wellhead wellheadelevation",
    "stickup": "stickup casingstickup casingheight",
    "depth": "screenmiddepth midscreendepth intakedepth",
    "from": "screentopdepth topofscreendepth depthtoscreentop depthtotopofscreen depthtotop "
    "screendepthtop screendepthfrom depthscreentop screenstart",
    "to": "screenbottomdepth screenbotdepth screenbasedepth bottomofscreendepth baseofscreendepth "
    "depthtoscreenbottom depthtobottomofscreen depthtobaseofscreen depthtobottom depthtobase "
    "screendepthbottom screendepthto depthscreenbottom screenend",
    "top": "screentopelevation screentopelev topofscreenelevation topelev scrtop tos filtertop",
    "bottom": "bot screenbot botscreen screenbottomelevation screenbottomelev screenbotelev "
    "screenbaseelevation bottomofscreenelevation bottomelev botelev scrbot bos filterbottom",
    "head": "waterelevation waterlevelelevation groundwaterelevation waterelev gwelevation gwlevel "
    "gwl wl lvl piezometrichead piezometriclevel observedhead measuredhead headobs",
    "water_depth": "depthtowater depthtogroundwater depthtowatertable depthtowaterlevel dtw dtgw "
    "waterleveldepth leveldepthtowater watertabledepth groundwaterdepth dip swl",
    "drawdown": "ddn observeddrawdown",
    "head_difference": "headdifference difference leveldifference headdiff dh deltah",
    "reference": "reference referencewell relativeto minus secondwell",
    "flow": "flowrate",
    "conductivity": "ksat",
    "log_conductivity": "logk log10k lgk lnk logconductivity log10conductivity lnconductivity",
    "sigma": "stddev stdv stdeviation stderr stderror standarderror measurementerror "
    "headerror headsd headstd headsigma sigmahead obserror obssd obsstd",
    "weight": "weight weights weighting obsweight wgt",
    "time": "dateandtime datetimestamp timedate timeofday",
    "elapsed": "timeelapsed timesincestart timesincepumpingstarted timesincepumpingbegan "
    "timesincestartofpumping pumpingtime seconds minutes hours days",
    "zone": "timezone tz tzcd utcoffset",
    "unit": "unit units uom",
}
"""These count only where no usual heading has their meaning."""
ROLES = {role: (*_USUAL.get(role, ()), *_RARER.get(role, "").split()) for role in _USUAL | _RARER}
_ROLE_OF = {name: role for role, names in ROLES.items() for name in names}
_WORDS = ("name", "facies", "target", "reference", "test", "zone", "unit")
MAP = ("x", "y")
VERTICAL = ("z", "surface", "casing", "stickup", "depth", "from", "to", "top", "bottom")
VALUES = (
    "value",
    "head",
    "water_depth",
    "drawdown",
    "head_difference",
    "flow",
    "travel_time",
    "concentration",
    "conductivity",
    "log_conductivity",
    "probability",
)
DIMENSIONS: dict[str, Dimension] = {
    **dict.fromkeys((*MAP, *VERTICAL, "head", "water_depth", "drawdown"), "length"),
    "head_difference": "length",
    **dict.fromkeys(("time", "elapsed", "travel_time"), "time"),
    "flow": "flow",
    "conductivity": "conductivity",
}
_UNIT = r"[\s_/]+(m|ft|masl|m[\s_]asl|maod|mamsl|s|sec|min|h|hours|d|days|m[_/]d|m[_/]s)\.?$"


class Meaning(NamedTuple):
    """What a heading says that its column holds."""

    role: str
    is_usual: bool
    rank: int
    """The heading's place among the role's names. Of two columns of names, the lower is read."""


@lru_cache(maxsize=4096)
def meaning(heading: str) -> Meaning | None:
    """What a heading means; None if it is not known."""
    name, said = plain(heading), annotation(heading)
    is_usual = name in _USUAL.get(_ROLE_OF.get(name, ""), ())
    is_shortened = name not in _ROLE_OF and name != "temperature"
    if is_shortened:  # try it without the unit or datum at its end
        name = plain(split_heading(heading)[0])
    role = _ROLE_OF.get(name)
    if role is None or (is_shortened and role in _WORDS):  # 'Well A' is no column of names
        return None
    # 'T (m2/d)' is no time, and 'Level A' is not in years.
    is_unsure = (is_shortened and (said.is_doubtful or len(name) == 1)) or (
        len(name) == 1 and not said.is_doubtful
    )
    if is_unsure and said.unit and role in DIMENSIONS and not measures(said.unit, DIMENSIONS[role]):
        return None
    if role == "casing" and said.datum == "above ground":
        return Meaning("stickup", False, 0)
    if role == "casing" and (said.datum in DEPTHS or said.unit in ("millimeter", "inch")):
        return None  # its length or its width
    if role == "weight" and said.unit and not said.is_doubtful:
        return None
    return Meaning(role, is_usual, ROLES[role].index(name))


def namesakes(role: str) -> tuple[str, ...]:
    """The roles whose entry of `units` holds for a column of this one, its own first."""
    family = next((one for one in (VALUES, ("time", "elapsed")) if role in one), ())
    return (role, *family)


def annotation(heading: str) -> Annotation:
    """The unit, datum and zone in a heading."""
    name, said = split_heading(heading)
    whole = re.sub(r"[\W_]", "", heading).casefold()
    if whole in _ROLE_OF and not BRACKETS.search(heading):  # 'UTM_y' is not in years
        is_unit = _ROLE_OF[whole] == "elapsed" and spelt(whole)
        return Annotation(spelt(whole), written=whole) if is_unit else Annotation(datum=said.datum)
    if said.unit is None and plain(name) in ("seconds", "minutes", "hours", "days"):
        return said._replace(unit=spelt(plain(name)), written=name)
    return said


def plain(heading: str) -> str:
    """A heading without case, punctuation or unit: 'Head (m a.s.l.)' is 'head'."""
    text = unicodedata.normalize("NFKC", heading).casefold()
    if re.search(r"°|\bdeg|\([cf]\)", text):  # 'T (°C)' is no time
        return "temperature"
    text = re.sub(_UNIT, "", re.sub(r"[(\[].*?[)\]]", "", text).strip())
    return re.sub(r"[\W_]", "", text)


def exact(text: str) -> str:
    """A text without case or extra blanks, for comparing what a user typed in two places."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
