"""Members here are cut from a large image of objects, so no simulator's faults matter."""

import json

import numpy as np
import pandas as pd
import pytest

from ensemble_inv import Job, metrics, report
from ensemble_inv.job.builders.likeness import build_likeness
from ensemble_inv.job.checking import check_job
from ensemble_inv.methods.likeness import findings, parts
from ensemble_inv.methods.stages import Conclusion
from ensemble_inv.mps import channel_image, transform_image
from tests.jobs import CHANNELS, FACIES, METHODS, SIDES, small_job
from tests.pools import run_here
from tests.serial import MemoryTable

IMAGE = channel_image((300, 300), seed=1, **CHANNELS)
SHAPE = (1, 30, 40)
BOREHOLE = pd.DataFrame({"x": [5.5], "y": [5.5], "facies": [1]})


def cut_out(count=20, seed=0, image=IMAGE, shape=SHAPE):
    return metrics.crops(image, shape, count, seed)


def severed(fields):
    return np.where(np.isin(np.arange(40), (19, 20)), 0, fields)


def compare(prior, result=None, changes=None):
    job = Job(
        grid=dict(zip(("nz", "ny", "nx"), prior.shape[1:], strict=True)),
        geology={"training_image": IMAGE},
        facies=FACIES,
        method={"name": "prior"},
    )
    problem, conclusion = check_job(job.changed(changes or {})), Conclusion()
    tables = [
        None if fields is None else MemoryTable({problem.geology.variable: fields})
        for fields in (prior, result)
    ]
    build_likeness(problem.job.geology, problem).describe(conclusion, *tables)
    return conclusion.summary["likeness"], conclusion.warnings


def test_the_figures_are_those_of_the_public_measures():
    image = channel_image((12, 60, 60), lens_share=0.1, **CHANNELS)
    fields = cut_out(5, image=image, shape=(4, 12, 15))
    active = np.ones(fields.shape[1:], bool)
    active[:, :3, :4] = False
    fields = np.where(active, fields, -1)
    lens = {"code": 2, "conductivity": {"log_uniform": [0.1, 10]}, "vertical_conductivity": 0.01}
    changes = {"geology.training_image": image, "facies": [*FACIES, lens]}
    found, _ = compare(fields, None, changes | {"grid.active": active, "grid.dx": 5.0})
    horizontal, vertical = np.take([0.1, 10, 1], fields), np.take([0.1, 10, 0.01], fields)
    expected = {f"share_{code}": (fields[:, active] == code).mean(axis=1) for code in range(3)}
    expected["edge_length"] = [metrics.edge_length(one, active=active) for one in fields]
    expected["dead_ends"] = [metrics.count_dead_ends(one, 1, active) for one in fields]
    for axis in "xyz":
        expected[f"bulk_conductivity_{axis}"] = [
            metrics.bulk_conductivity(along, axis, (5, 1, 1), active, up)
            for along, up in zip(horizontal, vertical, strict=True)
        ]
    assert list(found["measures"]) == list(expected)
    for key, values in expected.items():
        figures = found["measures"][key]["prior"]
        assert [figures["mean"], figures["std"], *figures["range"]] == pytest.approx(
            [np.mean(values), np.std(values, ddof=1), min(values), max(values)], rel=1e-4
        )
    assert "prior's median" in found["description"]


def test_honest_ensembles_are_seldom_warned_of_however_narrow_the_result():
    warned = [
        compare(cut_out(seed=seed), cut_out(1, seed + 50).repeat(3, axis=0), {"seed": seed})[1]
        for seed in range(12)
    ]
    assert sum(map(bool, warned)) <= 1


def test_broken_channels_are_laid_at_the_right_door():
    whole, broken = cut_out(), severed(cut_out(seed=1))
    (warning,) = compare(broken, broken)[1]
    assert warning.startswith("The prior's members are unlike")
    assert "dead ends of sand" in warning
    assert "bulk conductivity along x" in warning
    assert "share" not in warning
    (warning,) = compare(whole, broken)[1]
    assert warning.startswith("The result is unlike")
    assert "dead ends of sand" in warning


def test_a_prior_with_too_even_a_share_is_warned_of_unless_boreholes_pin_it():
    fields = cut_out(200)
    even = fields[np.argsort(np.abs(fields.mean(axis=(1, 2, 3)) - IMAGE.mean()))[:20]]
    assert "share of sand varies too little" in compare(even)[1][0]
    assert not compare(even, None, {"geology.hard_data": BOREHOLE})[1]
    assert "dead ends" in compare(severed(even), None, {"geology.hard_data": BOREHOLE})[1][0]


@pytest.mark.parametrize(
    "steering",
    [
        {"geology.proportions": {0: 0.4, 1: 0.6}},
        {"geology.soft": [{"code": 1, "map": np.full(SHAPE, 0.6)}]},
    ],
)
def test_a_prior_that_was_asked_to_differ_is_not_warned_of(steering):
    sandy = cut_out(image=channel_image((200, 200), channel_share=0.6, **CHANNELS))
    assert "mean share of sand" in compare(sandy, sandy, {"geology.proportions": False})[1][0]
    found, warnings = compare(sandy, sandy, steering)
    assert not warnings
    assert "not judged" in found["description"]


@pytest.mark.parametrize(
    "change",
    [
        {"geology.trend": "y"},
        {"geology.scale": [1.0, 1 + np.indices(SHAPE)[2] / 40]},
        {"geology.zone": [{"x": [0, 10], "rotation": 90}]},
    ],
)
def test_geology_that_changes_across_the_site_is_judged_only_against_its_prior(change):
    turned = cut_out(40, image=IMAGE.T.copy())
    assert compare(turned[:20])[1]
    found, warnings = compare(turned[:20], turned[20:], change)
    assert not warnings
    assert list(found["fields"]) == ["prior", "result"]
    (warning,) = compare(cut_out(), severed(cut_out(seed=1)), change)[1]
    assert warning.startswith("The result is unlike the prior: ")
    assert "crops" not in warning


def test_the_shares_to_expect_are_weighted_by_the_zones_cells():
    found = compare(cut_out(), None, {"geology.zone": [{"x": [0, 10], "facies": 1}]})[0]
    assert f"{0.25 + 0.75 * IMAGE.mean():.3f} for sand" in found["description"]


def test_a_small_turned_image_is_compared_on_parts():
    turned = transform_image(IMAGE, 30)
    changes = {"geology.training_image": IMAGE[100:180, 100:180], "geology.rotation": 30.0}
    found, warnings = compare(cut_out(image=turned, shape=(1, 90, 120)), None, changes)
    assert 25 <= found["shape"][1] == found["shape"][2] <= 40
    edges = found["measures"]["edge_length"]
    assert edges["prior"]["mean"] == pytest.approx(edges["image"]["mean"], rel=0.2)
    assert not warnings
    assert "conductivity along" in compare(cut_out(), None, {"geology.rotation": 90.0})[1][0]


def test_room_for_crops_counts_the_cells_that_they_reach():
    image = np.zeros((1, 9, 20))
    image[0, :, 3] = np.nan  # no crop fits west of it
    assert parts.room_for(image, (1, 3, 4)) == 9 * 16 / 12
    active = np.zeros((1, 9, 9), bool)
    assert parts.fullest_box(~active, (1, 3, 3))[1:] == (slice(3, 6), slice(3, 6))
    active[0, 6:, :4] = True
    assert active[parts.fullest_box(active, (1, 3, 3))].all()


def test_several_images_count_by_weight_and_the_result_may_follow_the_unlikely_one():
    sandy = channel_image((200, 200), channel_share=0.7, **CHANNELS)
    images = [{"file": IMAGE, "weight": 19.0}, {"file": sandy}]
    found, warnings = compare(cut_out(), cut_out(image=sandy), {"geology.training_image": images})
    assert found["measures"]["share_1"]["image"]["mean"] == pytest.approx(0.3, abs=0.04)
    assert not warnings


def test_what_cannot_be_measured_is_said():
    found, _ = compare(cut_out(3), None, {"facies": []})
    assert "1 is assumed for facies 1, and 0.001 elsewhere" in found["description"]
    found, _ = compare(cut_out(3), None, {"facies.0.conductivity": 1e-15})
    assert list(found["measures"]) == ["share_1", "edge_length", "dead_ends"]
    assert "contrast is too great" in found["description"]
    holed = np.where(np.indices(IMAGE.shape).prod(axis=0) % 5, IMAGE, np.nan)
    assert (
        "too many gaps"
        in compare(cut_out(3), None, {"geology.training_image": holed})[0]["description"]
    )


def test_a_continuous_image_has_only_bulk_conductivities():
    image = IMAGE * 2.0 - 0.5
    changes = {"geology.training_image": image, "facies": []}
    changes["flow"] = SIDES | {"field": "log10_conductivity"}
    fields = cut_out(1, image=image)
    measures = compare(fields, None, changes)[0]["measures"]
    assert list(measures) == ["bulk_conductivity_x", "bulk_conductivity_y"]
    assert measures["bulk_conductivity_x"]["prior"]["mean"] == pytest.approx(
        metrics.bulk_conductivity(10 ** fields[0]), rel=1e-4
    )


def test_the_work_is_bounded_whatever_the_members_and_cells(monkeypatch):
    monkeypatch.setattr(findings, "MOST_CELLS", 900)
    monkeypatch.setattr(findings, "MOST_SOLVED_CELLS", 400)
    found, _ = compare(np.broadcast_to(cut_out(1), (10**6, *SHAPE)))
    assert found["fields"] == {"image": 20, "prior": 20}
    assert (found["shape"], found["solved_shape"]) == ([1, 30, 30], [1, 20, 20])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_with_an_image_has_the_figures(method, tmp_path):
    folder = run_here(small_job(method), tmp_path / "run")
    summary = folder.summary()
    if method in ("cmm", "forward"):
        assert "likeness" not in summary
        return
    groups = {"prior": ""} if method == "prior" else {"prior": "prior", "result": ""}
    for name, group in groups.items():
        shares = folder.dataset(group)["facies"].mean(["z", "y", "x"]).values
        least, most = summary["likeness"]["measures"]["share_1"][name]["range"]
        assert np.abs(shares - least).min() + np.abs(shares - most).min() < 1e-4


def test_the_report_has_the_table_unless_the_run_lacks_the_figures(tmp_path):
    folder = run_here(small_job("prior"), tmp_path / "run")
    page, summary = tmp_path / "run/report.html", folder.summary()
    report.write_report(folder)
    assert "<td>Number of dead ends of sand</td>" in page.read_text("utf-8")
    del summary["likeness"]
    (tmp_path / "run/summary.json").write_text(json.dumps(summary))
    report.write_report(tmp_path / "run")
    assert "Likeness" not in page.read_text("utf-8")
