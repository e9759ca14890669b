"""What our solver knows of MODFLOW 6. What is not listed here is reported, never passed over."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ensemble_inv.flow.modflow.deck import NAME_FILE
from ensemble_inv.flow.modflow.griddata import names_array
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.text import Block, Line, lines_of, number_at

_OUTPUT = "PRINT_INPUT PRINT_FLOWS SAVE_FLOWS OBS6 EXPORT_ARRAY_ASCII EXPORT_ARRAY_NETCDF"
_LISTS = f"{_OUTPUT} AUXILIARY AUX AUXMULTNAME BOUNDNAMES TS6"
_FEATURES = f"{_OUTPUT} AUXILIARY AUX BOUNDNAMES TS6 BUDGET BUDGETCSV"
_AREAL = f"{_LISTS} READASARRAYS FIXED_CELL TAS6"
_PLACE = f"{_OUTPUT} LENGTH_UNITS NOGRB GRB6 XORIGIN YORIGIN ANGROT CRS NCF6"
_DATA = None
"""In place of keywords, for a block whose lines are checked as they are read."""

_KNOWN: dict[str, dict[str, str | None]] = {
    "simulation": {
        "OPTIONS": "CONTINUE NOCHECK MEMORY_PRINT_OPTION MAXERRORS PRINT_INPUT PROFILE_OPTION",
        "TIMING": "TDIS6",
        # Transport follows the flow and does not change it, unless through BUY or VSC.
        "MODELS": "GWF6 GWT6 GWE6 PRT6",
        "EXCHANGES": "GWF6-GWF6 GWF6-GWT6 GWF6-GWE6 GWF6-PRT6",
        "SOLUTIONGROUP": "MXITER IMS6 EMS6",
    },
    "tdis": {"OPTIONS": "TIME_UNITS START_DATE_TIME", "DIMENSIONS": "NPER", "PERIODDATA": _DATA},
    "ims": {
        "OPTIONS": "PRINT_OPTION COMPLEXITY CSV_OUTPUT CSV_OUTER_OUTPUT CSV_INNER_OUTPUT NO_PTC "
        "ATS_OUTER_MAXIMUM_FRACTION",
        "NONLINEAR": "OUTER_HCLOSE OUTER_DVCLOSE OUTER_RCLOSEBND OUTER_MAXIMUM UNDER_RELAXATION "
        "UNDER_RELAXATION_THETA UNDER_RELAXATION_KAPPA UNDER_RELAXATION_GAMMA "
        "UNDER_RELAXATION_MOMENTUM BACKTRACKING_NUMBER BACKTRACKING_TOLERANCE "
        "BACKTRACKING_REDUCTION_FACTOR BACKTRACKING_RESIDUAL_LIMIT LINEAR_SOLVER",
        "LINEAR": "INNER_MAXIMUM INNER_HCLOSE INNER_DVCLOSE INNER_RCLOSE LINEAR_ACCELERATION "
        "RELAXATION_FACTOR PRECONDITIONER_LEVELS PRECONDITIONER_DROP_TOLERANCE "
        "NUMBER_ORTHOGONALIZATIONS SCALING_METHOD REORDERING_METHOD",
        "XMD": _DATA,  # MODFLOW does not read it either
    },
    "exchange": {
        "OPTIONS": f"{_OUTPUT} AUXILIARY AUX BOUNDNAMES",
        "DIMENSIONS": "NEXG",
        "EXCHANGEDATA": _DATA,
    },
    "gwf": {"OPTIONS": f"{_OUTPUT} LIST NEWTON", "PACKAGES": _DATA},
    "dis": {
        "OPTIONS": _PLACE,
        "DIMENSIONS": "NLAY NROW NCOL",
        "GRIDDATA": "DELR DELC TOP BOTM IDOMAIN",
    },
    "disv": {
        "OPTIONS": _PLACE,
        "DIMENSIONS": "NLAY NCPL NVERT",
        "GRIDDATA": "TOP BOTM IDOMAIN",
        **dict.fromkeys(["VERTICES", "CELL2D"], _DATA),
    },
    "ic": {"OPTIONS": _OUTPUT, "GRIDDATA": "STRT"},
    "npf": {
        "OPTIONS": f"{_OUTPUT} SAVE_SPECIFIC_DISCHARGE SAVE_SATURATION K22OVERK K33OVERK "
        "ALTERNATIVE_CELL_AVERAGING THICKSTRT VARIABLECV PERCHED REWET",
        "GRIDDATA": "ICELLTYPE K K22 K33 WETDRY ANGLE1 ANGLE2 ANGLE3",
    },
    "sto": {
        "OPTIONS": f"{_OUTPUT} STORAGECOEFFICIENT SS_CONFINED_ONLY",
        "GRIDDATA": "ICONVERT SS SY",
        "PERIOD": "STEADY-STATE TRANSIENT",
    },
    "hfb": {"OPTIONS": "PRINT_INPUT", "DIMENSIONS": "MAXHFB", "PERIOD": _DATA},
    "gnc": {
        "OPTIONS": "PRINT_INPUT PRINT_FLOWS EXPLICIT",
        "DIMENSIONS": "NUMGNC NUMALPHAJ",
        "GNCDATA": _DATA,
    },
    "chd": {"OPTIONS": _LISTS, "DIMENSIONS": "MAXBOUND", "PERIOD": _DATA},
    "ghb": {"OPTIONS": _LISTS, "DIMENSIONS": "MAXBOUND", "PERIOD": _DATA},
    "riv": {"OPTIONS": _LISTS, "DIMENSIONS": "MAXBOUND", "PERIOD": _DATA},
    "drn": {"OPTIONS": f"{_LISTS} AUXDEPTHNAME", "DIMENSIONS": "MAXBOUND", "PERIOD": _DATA},
    "wel": {
        "OPTIONS": f"{_LISTS} AUTO_FLOW_REDUCE AUTO_FLOW_REDUCE_CSV",
        "DIMENSIONS": "MAXBOUND",
        "PERIOD": _DATA,
    },
    "rch": {"OPTIONS": _AREAL, "DIMENSIONS": "MAXBOUND", "PERIOD": _DATA},
    "evt": {
        "OPTIONS": f"{_AREAL} SURF_RATE_SPECIFIED",
        "DIMENSIONS": "MAXBOUND NSEG",
        "PERIOD": _DATA,
    },
    "maw": {
        "OPTIONS": f"{_FEATURES} PRINT_HEAD HEAD NO_WELL_STORAGE FLOWING_WELLS SHUTDOWN_THETA "
        "SHUTDOWN_KAPPA MAW_FLOW_REDUCE_CSV",
        "DIMENSIONS": "NMAWWELLS",
        **dict.fromkeys(["PACKAGEDATA", "CONNECTIONDATA", "PERIOD"], _DATA),
    },
    "sfr": {
        "OPTIONS": f"{_FEATURES} PRINT_STAGE STAGE PACKAGE_CONVERGENCE MAXIMUM_ITERATIONS "
        "MAXIMUM_PICARD_ITERATIONS MAXIMUM_DEPTH_CHANGE UNIT_CONVERSION LENGTH_CONVERSION "
        "TIME_CONVERSION",
        "DIMENSIONS": "NREACHES",
        **dict.fromkeys(["PACKAGEDATA", "CONNECTIONDATA", "DIVERSIONS", "PERIOD"], _DATA),
    },
}
_ONLY_OUTPUT = ("oc", "obs")
_ONLY_ONCE = ("dis", "disv", "ic", "npf", "sto", "hfb", "gnc")
_NOT_PACKAGES = ("simulation", "tdis", "ims", "exchange", "gwf")


class Gap(NamedTuple):
    """Something in a model that our solver lacks."""

    what: str
    """Such as 'the package LAK'."""
    line: Line

    def __str__(self) -> str:
        return f"{self.what} ({self.line.place})"


def unknown_parts(loaded: Loaded) -> Iterator[Gap]:
    """The packages, blocks, options and arrays of a model that are not on the list."""
    deck, model = loaded.deck, loaded.flow_model
    simulation, name_file = deck.blocks(NAME_FILE), deck.blocks(model.file)
    yield from _unknown("simulation", simulation)
    yield from _unknown("tdis", deck.blocks(deck.timing))
    yield from _unknown("gwf", name_file)
    for line in lines_of(simulation, "SOLUTIONGROUP"):
        if line.keyword == "IMS6":
            yield from _unknown("ims", deck.blocks(line.word(1)))
    for file in own_exchanges(loaded):
        yield from _unknown("exchange", deck.blocks(file))
    for package, line in zip(model.packages, lines_of(name_file, "PACKAGES"), strict=True):
        if package.kind in _KNOWN and package.kind not in _NOT_PACKAGES:
            yield from _unknown(package.kind, deck.blocks(package.file))
            if package.kind in _ONLY_ONCE and package != model.package(package.kind):
                yield Gap(f"a second {package.kind.upper()} package", line)
        elif package.kind not in _ONLY_OUTPUT:
            yield Gap(f"the package {package.kind.upper()}", line)


def own_exchanges(loaded: Loaded) -> list[str]:
    """The files of the exchanges that join the flow model to itself."""
    lines = lines_of(loaded.deck.blocks(NAME_FILE), "EXCHANGES")
    return [line.word(1) for line in lines if line.keyword == "GWF6-GWF6"]


def _unknown(kind: str, blocks: list[Block]) -> Iterator[Gap]:
    owner = f"the {kind}" if kind in ("simulation", "exchange") else kind.upper()
    for earlier, later in pairwise(one.begin for one in blocks if one.name == "PERIOD"):
        if number_at(later, 2) <= number_at(earlier, 2):  # MODFLOW may never read it
            yield Gap(f"periods out of order in {owner}", later)
    for block in blocks:
        if block.name not in _KNOWN[kind]:
            if block.lines:
                yield Gap(f"the block {block.name} of {owner}", block.begin)
        elif (keywords := _KNOWN[kind][block.name]) is not None:
            lines = filter(names_array, block.lines) if block.name == "GRIDDATA" else block.lines
            for line in lines:
                if line.keyword not in keywords.split():
                    yield Gap(f"{line.keyword} in {owner}", line)
