"""One member as a MODFLOW 6 simulation in a folder of its own, for a user to keep and run."""

from collections.abc import Mapping
from pathlib import Path

from ensemble_inv.core.errors import import_extra
from ensemble_inv.core.protocols import Properties
from ensemble_inv.flow.modflow import copying, running, text
from ensemble_inv.flow.modflow.arrays import npf_arrays, npf_ratios
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.flow.modflow.multipliers import Multipliers
from ensemble_inv.flow.modflow.text import Line
from ensemble_inv.flow.modflow.upscaling import GridBeneath
from ensemble_inv.flow.modflow.written import Simulation
from ensemble_inv.flow.setup import Setup

BUDGET = "ensemble_inv.cbc"
_UNITS = {"meter": "METERS", "foot": "FEET", "centimeter": "CENTIMETERS"}
_UNITS |= {unit: f"{unit.upper()}S" for unit in ("second", "minute", "hour", "day", "year")}


def write_own_model(
    folder: Path,
    setup: Setup,
    test: str,
    properties: Properties,
    length_unit: str | None,
    time_unit: str | None,
) -> None:
    """One test of a job's own set-up. It saves what MODPATH and ZONEBUDGET read."""
    import_extra("flopy", "modflow", "Writing a MODFLOW 6 model")
    setup = setup.with_values(properties.parameters)
    simulation, grid = Simulation(setup), setup.grid
    simulation.write(folder)
    _write_files(folder, simulation.array_files(setup, properties))
    _write_files(folder, simulation.list_files(setup, test, properties))
    options = {
        "flow.dis": [f"XORIGIN {grid.origin[0]!r}", f"YORIGIN {grid.origin[1]!r}"],
        "flow.nam": ["SAVE_FLOWS"],
        "flow.oc": [f"BUDGET FILEOUT {BUDGET}"],
        "sim.tdis": [],
    }
    if length_unit in _UNITS:
        options["flow.dis"].append(f"LENGTH_UNITS {_UNITS[length_unit]}")
    if time_unit in _UNITS:
        options["sim.tdis"].append(f"TIME_UNITS {_UNITS[time_unit]}")
    for name, added in options.items():
        blocks = text.read_blocks(folder / name)
        text.remove(blocks, "OPTIONS", ["NOGRB"])
        for option in added:
            text.add_option(blocks, option)
        if name == "flow.oc":
            blocks[-1].lines.extend([Line("SAVE BUDGET ALL"), Line("PRINT BUDGET LAST")])
        text.write_blocks(folder / name, blocks)


def write_users_model(
    folder: Path,
    loaded: Loaded,
    multipliers: Multipliers,
    beneath: GridBeneath | None,
    properties: Properties,
) -> None:
    """A user's simulation with a member's conductivities and factors. Its outputs stay its own.

    `beneath` is the grid of `properties`, if the model's own is a mesh.
    """
    deck, flow = loaded.deck, loaded.flow_model
    deck.copy_data(folder)
    npf = {one: copying.NPF_FILE for one in flow.packages if one.kind == "npf"}
    replaced = npf | multipliers.replaced
    for name in set(deck.block_files) - {package.file for package in replaced}:
        blocks = deck.blocks(name)
        if name == flow.file:
            copying.redirect(blocks, replaced)
        text.write_blocks(folder / name, blocks)
    own = loaded.package("npf")
    arrays = npf_arrays(properties, npf_ratios(loaded), multipliers.factors, beneath)
    files = {running.array_file(name): running.array_text(one) for name, one in arrays.items()}
    npf_file = copying.NpfFile(own.blocks, loaded.models, is_quiet=False)
    files[copying.NPF_FILE] = npf_file.reading(arrays)
    _write_files(folder, files | multipliers.files(properties.parameters))


def _write_files(folder: Path, files: Mapping[str, str]) -> None:
    for name, content in files.items():
        (folder / name).write_bytes(content.encode(text.ENCODING))
