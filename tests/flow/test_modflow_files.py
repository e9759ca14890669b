"""A model runs here as it did for its author, and names nothing outside its folder."""

import struct

import numpy as np
import pytest

from ensemble_inv import InputError
from ensemble_inv.flow.modflow.loading import Loaded
from ensemble_inv.job.tables.modflow import ModelSource
from tests.flow.decks import FILES, SHAPE, K, block, modflows_heads, solved, write

pytestmark = pytest.mark.usefixtures("mf6")


def moved(old, new, within, spelled):
    return [(within, old, spelled)], {old: None, new: FILES[old]}


SPELLINGS = {
    "backslashes": moved("wells.txt", "in/put/wells.txt", "gwf.wel", r".\in\put\wells.txt"),
    "letter case": moved("gwf.chd", "Input/GWF.CHD", "gwf.nam", "input/gwf.chd"),
    "name file in a subfolder": moved("gwf.nam", "flow/gwf.nam", "mfsim.nam", "flow/gwf.nam"),
    "NPF in a subfolder": moved("gwf.npf", "flow/gwf.npf", "gwf.nam", "flow/../flow/gwf.npf"),
    "spaces": moved("gwf.dis", "my grid, v2.dis", "gwf.nam", "'my grid, v2.dis'"),
    "accents": moved("wells.txt", "Förder–rate.txt", "gwf.wel", "förder–rate.txt"),  # noqa: RUF001
    "hidden folder": moved("gwf.ic", ".start/gwf.ic", "gwf.nam", ".start/gwf.ic"),
    "capitals": ([], {"mfsim.nam": None, "MFSIM.NAM": FILES["mfsim.nam"]}),
    "line ends and comments": (
        [],
        {
            name: "# m³/d … Höhe\r\n" + text.replace("\n", "\r\n")
            for name, text in FILES.items()
            if name != "k.txt"
        },
    ),
    "titles and commas": (
        [("gwf.npf", "BEGIN", "Conductivities\nBEGIN"), ("gwf.nam", "NPF6 ", "npf6,")],
        {},
    ),
    "an included block": (
        [("mfsim.nam", "GWF6 gwf.nam gwf", "OPEN/CLOSE models.txt")],
        {"models.txt": "GWF6 gwf.nam gwf\n"},
    ),
    "paths that are never read": (
        [("gwf.oc", "gwf.hds", "gwf.hds # was FILEOUT ../gwf.hds")],
        {
            "old.oc": block("OPTIONS", "HEAD FILEOUT C:\\old\\gwf.hds"),
            "gwf.wel": FILES["gwf.wel"] + block("PERIOD 2", "OPEN/CLOSE ../later.txt"),
        },
    ),
    "an output folder": ([("gwf.nam", "END OPTIONS", "LIST out\\gwf.lst\nEND OPTIONS")], {}),
}


@pytest.fixture(scope="module")
def expected(tmp_path_factory, mf6):
    return modflows_heads(write(tmp_path_factory.mktemp("plain")), mf6)[1]


@pytest.mark.parametrize("case", SPELLINGS)
def test_a_runs_copy_of_the_model_gives_modflows_heads_for_our_k(tmp_path, expected, case):
    edits, files = SPELLINGS[case]
    model = write(tmp_path / "model", *edits, files=files | {"k.txt": "24*1.0\n"})
    np.testing.assert_allclose(
        solved(ModelSource(file=model).save(tmp_path / "run")).head, expected
    )


def binary(*layers, dtype="<f8"):
    header = struct.pack("<2i2d16s3i", 1, 1, 1, 1, b"ARRAY", layers[0].size, 1, 1)
    return b"".join(header + np.asarray(layer, dtype).tobytes() for layer in layers)


def test_arrays_are_read_as_modflow_reads_them(tmp_path, mf6):
    holes = np.ones(SHAPE)
    holes[0, 0, 3] = 0
    edits = [
        ("gwf.dis", "DELR\nCONSTANT 10", "delr\nINTERNAL IPRN 1 FACTOR 2\n2*5.0, 0.4D1\n6 widths"),
        ("gwf.dis", "CONSTANT 20", "INTERNAL FACTOR 0\n4*20 1\n4*21 2 row\n2*22\n2*2.3+1"),
        ("gwf.dis", "END GRIDDATA", "IDOMAIN\nOPEN/CLOSE holes.bin (BINARY)\nEND GRIDDATA"),
        ("gwf.npf", "END GRIDDATA", "K33\nOPEN/CLOSE k33.bin FACTOR 0.1 (BINARY)\nEND GRIDDATA"),
    ]
    files = {"holes.bin": binary(holes, dtype="<i4"), "k33.bin": binary(K**2)}
    grid = Loaded(write(tmp_path, *edits, files=files)).grid
    assert grid.dx.tolist() == [10, 10, 8, 12]
    assert grid.surfaces[-1].tolist() == [[22, 22, 23, 23], [21] * 4, [20] * 4]
    heads = modflows_heads(tmp_path, mf6)[1]
    np.testing.assert_array_equal(grid.active, heads[0] < 1e29)
    np.testing.assert_allclose(solved(tmp_path).head, np.where(heads < 1e29, heads, np.nan))


@pytest.mark.parametrize("record", ["IPRN 1 FACTOR 0.01", "(FREE) factor 0.01", "# FACTOR 0.01"])
def test_a_factor_may_follow_other_options(tmp_path, mf6, record):
    edit = ("gwf.npf", "END GRIDDATA", f"K33\nOPEN/CLOSE k.txt {record}\nEND GRIDDATA")
    heads = solved(write(tmp_path, edit)).head
    np.testing.assert_allclose(heads, modflows_heads(tmp_path, mf6)[1])


def test_a_binary_array_may_have_a_header_for_each_layer(tmp_path):
    edit = ("gwf.npf", "k.txt", "k.bin (BINARY)")
    loaded = Loaded(write(tmp_path, edit, files={"k.bin": binary(*K)}))
    np.testing.assert_array_equal(loaded.package("npf").read("K", SHAPE), K)


@pytest.mark.parametrize("start", ["2024-03-01 12:30", "'2024-03-01 12:30'"])
def test_the_models_units_and_start_are_kept(tmp_path, start):
    timing = ("sim.tdis", "END", f"TIME_UNITS hours\nSTART_DATE_TIME {start} # noon\nEND")
    loaded = Loaded(write(tmp_path, timing, ("gwf.dis", "END", "LENGTH_UNITS feet\nEND")))
    assert loaded.start_date_time == "2024-03-01 12:30"
    assert loaded.time_units == "hours"
    assert loaded.length_units == "feet"


def test_a_model_joined_to_itself_gets_no_k22(tmp_path, mf6):
    exchange = block("OPTIONS") + block("DIMENSIONS", "NEXG 1")
    exchange += block("EXCHANGEDATA", "2 2 1  2 2 4  1 5 5 10")
    edit = ("mfsim.nam", "END EXCHANGES", "GWF6-GWF6 gwf.exg gwf gwf\nEND EXCHANGES")
    write(tmp_path, edit, files={"gwf.exg": exchange})
    np.testing.assert_allclose(solved(tmp_path).head, modflows_heads(tmp_path, mf6)[1])


@pytest.mark.parametrize(
    ("name", "text", "line"),
    [
        ("gwf.oc", "A title\n" + block("OPTIONS", "HEAD FILEOUT {}"), 3),
        ("gwf.oc", "# A long header\n" * 3000 + block("OPTIONS", "HEAD FILEOUT {}"), 3002),
        ("gwf.oc", block("OPTIONS", "head,fileout,{}"), 2),
        ("gwf.oc", block("OPTIONS", "HEAD\t'FILEOUT'\t\"{}\""), 2),
        ("gwf.nam", FILES["gwf.nam"].replace("END OPTIONS", "LIST {}\nEND OPTIONS"), 2),
        ("gwf.nam", FILES["gwf.nam"].replace("gwf.dis", "{}"), 4),
        ("gwf.ic", block("GRIDDATA", "STRT", "OPEN/CLOSE {}"), 3),
        ("options.txt", "CSV_OUTER_OUTPUT FILEOUT {}", 1),
        ("gwf.obs", block("CONTINUOUS FILEOUT {}", "well WEL 2 2 2"), 1),
    ],
    ids=["title", "header", "commas", "quotes", "list", "package", "array", "included", "obs"],
)
def test_a_path_out_of_the_folder_is_refused_with_its_line(tmp_path, name, text, line):
    edits = [
        ("sim.ims", "COMPLEXITY MODERATE", "OPEN/CLOSE options.txt"),
        ("gwf.wel", "END OPTIONS", "OBS6 FILEIN gwf.obs\nEND OPTIONS"),
    ]
    for path in (tmp_path / "outside", "../outside", r"in\..\..\outside", r"C:\outside"):
        files = {"options.txt": "", "gwf.obs": ""} | {name: text.format(path)}
        with pytest.raises(InputError, match=f"{name}, line {line}: .*outside is not inside"):
            Loaded(write(tmp_path / "model", *edits, files=files))


@pytest.mark.parametrize(
    ("edit", "files", "message"),
    [
        (("gwf.nam", "gwf.chd", "lost.chd"), {}, "gwf.nam, line 7: lost.chd does not exist"),
        (("gwf.dis", "CONSTANT 10", "INTERNAL\n3*10"), {}, "line 10: DELR needs 4 numbers"),
        (("gwf.dis", "\nCONSTANT 0", ""), {}, "line 15: BOTM needs 2 of"),
        (("gwf.dis", "NROW 3", "NROW three"), {}, "line 5: 'three' is not a number"),
        (("sim.tdis", "NPER 1", "NPER 2"), {}, "NPER is 2, and PERIODDATA has 1"),
        (("wells.txt", "2 2 2 -30", "OPEN/CLOSE wells.txt"), {}, "wells.txt includes itself"),
        (("gwf.oc", "END OPTIONS", "OPEN/CLOSE k.txt\nEND"), {}, "line 3: OPEN/CLOSE must be"),
        (("gwf.nam", "gwf.ic", "wide.ic"), {"wide.ic": "BEGIN".encode("utf-16")}, "in UTF-16"),
    ],
)
def test_a_broken_model_is_refused_with_the_place(tmp_path, edit, files, message):
    with pytest.raises(InputError, match=message):
        Loaded(write(tmp_path, edit, files=files))


def test_two_packages_cannot_share_a_file_as_in_modflow(tmp_path):
    write(tmp_path, ("gwf.nam", "WEL6 gwf.wel", "WEL6 gwf.wel w1\nWEL6 ./gwf.wel w2"))
    with pytest.raises(InputError, match=r"gwf\.nam: the packages w1 and w2 both read gwf\.wel"):
        Loaded(tmp_path)
