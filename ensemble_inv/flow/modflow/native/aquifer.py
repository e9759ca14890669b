"""The aquifer itself: NPF, STO, HFB, GNC, and exchanges that join a model to itself."""

import numpy as np

from ensemble_inv.core.errors import InputError
from ensemble_inv.flow.modflow import text
from ensemble_inv.flow.modflow.griddata import GridData
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.native.coverage import own_exchanges
from ensemble_inv.flow.modflow.native.reading import Reading
from ensemble_inv.flow.modflow.text import Block, number_at
from ensemble_inv.flow.nonlinear import laws
from ensemble_inv.flow.nonlinear.following import Wetting
from ensemble_inv.flow.nonlinear.network import (
    Barriers,
    Faces,
    Form,
    Network,
)


def read_network(reading: Reading, start: np.ndarray) -> Network:
    """The model's cells and faces, without its MAW wells. `start` has each cell's starting head."""
    loaded, layout, npf = reading.loaded, reading.layout, reading.loaded.package("npf")
    kinds = reading.on_nodes(npf, "ICELLTYPE", 0)
    is_preset = (kinds < 0) & bool(npf.option("THICKSTRT"))
    fullness = np.where(is_preset, (start - layout.bottom) / (layout.top - layout.bottom), 1.0)
    if (fullness < 0).any():
        raise InputError(f"{npf.path}: with THICKSTRT, STRT must lie above the cell's bottom.")
    for line in text.lines_of(npf.blocks, "GRIDDATA"):
        if line.keyword in ("ANGLE2", "ANGLE3") and reading.on_nodes(npf, line.keyword).any():
            reading.lacks(f"{line.keyword} in NPF", line)
    form, is_convertible = _form(reading, npf), (kinds != 0) & ~is_preset
    barriers = loaded.flow_model.package("hfb")
    if (
        barriers
        and not form.is_newton
        and is_convertible.any()
        and not np.isin(kinds, [0, 1]).all()
    ):
        first = loaded.deck.blocks(barriers.file)[0].begin  # some versions leave such barriers out
        reading.lacks("HFB where ICELLTYPE is neither 0 nor 1", first)
    upper, lower = layout.faces.ends[:, layout.faces.axis == 0]
    is_apart = is_convertible[lower] & (layout.bottom[upper] != layout.top[lower])
    if (option := npf.option("PERCHED")) and is_apart.any():  # versions differ in the drop
        reading.lacks("PERCHED across pass-through cells", option)
    is_turned = npf.has("ANGLE1") or layout.strides is None
    exchanges = [_exchange(reading, one, form, is_convertible) for one in own_exchanges(loaded)]
    return Network(
        layout._replace(faces=Faces.join([layout.faces, *exchanges])),
        form,
        is_convertible,
        fullness.clip(max=1),
        _storage_kinds(reading),
        reading.on_nodes(npf, "WETDRY") if npf.option("REWET") else 0.0,
        np.radians(reading.on_nodes(npf, "ANGLE1", 0.0)) if is_turned else None,
    )


def read_wetting(loaded: Loaded) -> Wetting | None:
    if (line := loaded.package("npf").option("REWET")) is None:
        return None
    factor, interval, equation = (number_at(line, at) for at in (2, 4, 6))
    return Wetting(factor, max(1, int(interval)), equation != 0)


def read_capacities(reading: Reading) -> np.ndarray:
    """``(2, cell)``: the water that a unit fall of head releases elastically, and by draining."""
    layout = reading.layout
    if reading.loaded.flow_model.package("sto") is None:
        return np.zeros((2, len(layout.cells)))
    storage = reading.loaded.package("sto")
    height = 1.0 if storage.option("STORAGECOEFFICIENT") else layout.top - layout.bottom
    elastic, drainable = (reading.on_nodes(storage, name, 0.0) for name in ("SS", "SY"))
    return np.array([elastic * height * layout.area, drainable * layout.area])


def read_barriers(reading: Reading) -> list[Barriers | None]:
    """HFB's barriers in each period; empty without that package."""
    if (package := reading.loaded.flow_model.package("hfb")) is None:
        return []
    face_of, found = _side_by_side(reading), list[Barriers | None]()
    for _, block in reading.periods(reading.loaded.deck.blocks(package.file)):
        earlier = found[-1] if found else None
        found.append(earlier if block is None else _barriers(reading, block, face_of))
    return found


def read_ghosts(reading: Reading) -> np.ndarray:
    """GNC, as `laws.GHOST` records. A cell given as zeros, or an inactive one, adds nothing."""
    loaded, words, found = reading.loaded, reading.loaded.cell_words, []
    if loaded.flow_model.package("gnc") is not None:
        file, face_of = loaded.package("gnc"), _side_by_side(reading)
        count = int(number_at(text.required(file.blocks, "DIMENSIONS", "NUMALPHAJ", file.path), 1))
        for line in text.lines_of(file.blocks, "GNCDATA"):
            node, partner = reading.node_at(line, 0), reading.node_at(line, words)
            if (link := face_of.get(tuple(sorted([node, partner])))) is None:
                reading.lacks("a ghost node between cells that are not side by side", line)
                continue
            # After those two cells, a line has `count` more, and then a weight for each.
            for at in range(count):
                cell_word, weight_word = (2 + at) * words, (2 + count) * words + at
                if number_at(line, cell_word) <= 0:
                    continue
                other = reading.layout.node_of[loaded.cell_at(line, cell_word)]
                if other >= 0:
                    found.append((link, node, other, number_at(line, weight_word)))
    return np.array(found, laws.GHOST)


def _side_by_side(reading: Reading) -> dict[tuple, int]:
    """The faces between columns, by their two nodes in rising order."""
    faces = reading.layout.faces
    sideways = np.flatnonzero(faces.axis > 0)
    pairs = map(tuple, np.sort(faces.ends[:, sideways], axis=0).T.tolist())
    return dict(zip(pairs, sideways.tolist(), strict=True))


def _barriers(reading: Reading, block: Block, face_of: dict[tuple, int]) -> Barriers | None:
    """A positive number is a conductance for unit area. Any other is minus a factor."""
    words = reading.loaded.cell_words
    resistances: dict[int, float] = {}
    factors: dict[int, float] = {}
    for line in block.lines:
        pair = tuple(sorted(reading.node_at(line, at) for at in (0, words)))
        if pair not in face_of:
            reading.lacks("a barrier between cells that are not side by side", line)
            continue
        face, number = face_of[pair], number_at(line, 2 * words)
        if face not in resistances:
            resistances[face], factors[face] = 0.0, 1.0
        if number > 0:
            resistances[face] += 1 / number
        else:
            factors[face] *= -number
            if resistances[face] and number:
                reading.lacks("barriers of both kinds in one face", line)
    if not resistances:
        return None
    return Barriers(
        faces=np.array(list(resistances)),
        resistance=np.array(list(resistances.values())),
        factor=np.array(list(factors.values())),
    )


def _form(reading: Reading, npf: GridData) -> Form:
    name_file = reading.loaded.deck.blocks(reading.loaded.flow_model.file)
    is_newton = text.setting(name_file, "OPTIONS", "NEWTON") is not None
    for option in map(npf.option, ("PERCHED", "VARIABLECV", "REWET")):
        if is_newton and option is not None:
            raise InputError(
                f"{option.place}: MODFLOW does not allow this with NEWTON. Remove one."
            )
    form = Form(is_newton, is_perched=npf.option("PERCHED") is not None)
    if option := npf.option("VARIABLECV"):
        form = form._replace(vertical=laws.DEWATERED if option.has("DEWATERED") else laws.VERTICAL)
    if option := npf.option("ALTERNATIVE_CELL_AVERAGING"):
        averaging = option.word(1).lower()
        if averaging in laws.AVERAGINGS:
            form = form._replace(averaging=averaging)
        else:
            reading.lacks(f"the averaging {option.word(1)}", option)
    return form


def _storage_kinds(reading: Reading) -> np.ndarray | int:
    if reading.loaded.flow_model.package("sto") is None:
        return laws.CONFINED
    storage = reading.loaded.package("sto")
    kind = laws.ELASTIC_WHEN_FULL if storage.option("SS_CONFINED_ONLY") else laws.CONVERTIBLE
    return np.where(reading.on_nodes(storage, "ICONVERT", 0) != 0, kind, laws.CONFINED)


def _exchange(reading: Reading, file: str, form: Form, is_convertible: np.ndarray) -> Faces:
    """An exchange has equations of its own. They are the model's for plain, confined cells."""
    loaded, words = reading.loaded, reading.loaded.cell_words
    lines = text.lines_of(loaded.deck.blocks(file), "EXCHANGEDATA")
    ends = np.array([[reading.node_at(line, at) for line in lines] for at in (0, words)], int)
    kind, *lengths, width = np.array(
        [[number_at(one, 2 * words + at) for one in lines] for at in range(4)]
    )
    is_plain = form.averaging == "harmonic" and not loaded.package("npf").has("K22")
    is_other = (
        (kind != 1) | is_convertible[ends].any(axis=0) | (ends[0] == ends[1]) | (not is_plain)
    )
    if is_other.any():
        what = "an exchange other than a plain one between confined cells, side by side"
        reading.lacks(what, lines[np.argmax(is_other)])
    own = ends[0] != ends[1]
    return Faces(
        ends[:, own],
        np.full(own.sum(), 2),
        width[own],
        np.array(lengths)[:, own],
        np.zeros(own.sum()),
    )
