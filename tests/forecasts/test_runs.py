"""Forecasts through the engine."""

import contextlib
import json
import shutil
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w

from ensemble_inv import ForwardError, InputError, api, open_run
from ensemble_inv.cli import computing
from ensemble_inv.engine.cluster import Cluster
from ensemble_inv.flow.model import SetupModel
from ensemble_inv.job.checking import check_job
from ensemble_inv.methods.forecasts import siting
from ensemble_inv.methods.forecasts.findings import describe_forecasts
from ensemble_inv.methods.forecasts.sentences import tell_worth
from ensemble_inv.methods.forecasts.worth import Worth
from ensemble_inv.methods.stages import Conclusion
from ensemble_inv.report import export, plot_zone
from ensemble_inv.store import RunFolder
from tests.commands import call
from tests.jobs import COLUMNS, ROWS, WELLS, small_job
from tests.pools import ScriptedPool, carry_on, fingerprints, run_here
from tests.serial import run_serially

ZONE = {"name": "zone", "kind": "capture_zone", "well": "PW", "times": [2, 10]}
LEVEL = {"name": "level", "kind": "head", "well": "A", "below": 0.7}
MORE = {"name": "more", "well": [{"name": "PW", "rate": -6}]}
ASKED = {"forecast": [ZONE, LEVEL], "scenario": [MORE], "flow.porosity": 0.25}
SHORT = {"method.chains": 2, "method.iterations": 30, "method.prior_members": 3}


@pytest.fixture(scope="module")
def inverted(tmp_path_factory):
    return run_here(small_job("bmw", SHORT | ASKED), tmp_path_factory.mktemp("forecasts") / "run")


def test_a_zone_that_reaches_the_models_edge_says_so(tmp_path):
    asked = ASKED | {"forecast": [ZONE | {"times": [0.5, 1000]}], "scenario": []}
    run = run_here(small_job("forward", asked), tmp_path / "run")
    brief, long = run.summary()["forecasts"]["zone"]["sentences"]
    assert "edge of the model" not in brief
    assert "edge of the model" in long


def test_the_answers_are_those_of_the_stored_members(inverted):
    out = inverted.url
    answers = {name: open_run(out, f"answer_{name}") for name in ("zone", "level")}
    for group, ensemble, scenario in [
        ("forecasts", "result", "base"),
        ("forecasts_more", "result", "more"),
        ("prior_forecasts_more", "prior", "more"),
    ]:
        members = open_run(out, group)
        zone, level = (one.sel(ensemble=ensemble, scenario=scenario) for one in answers.values())
        assert members.zone.dims == ("member", "z", "y", "x")
        np.testing.assert_allclose(zone.probability[1], (members.zone <= 10).mean("member"))
        assert level.chance.item() == (members.level < 0.7).mean()
    simulated = open_run(out).simulated[:, 1]
    np.testing.assert_allclose(open_run(out, "forecasts").level[:, 0], simulated, atol=1e-10)
    assert "In scenario 'more', the head at A is" in " ".join(inverted.summary()["answers"])


@pytest.mark.parametrize("method", ["prior", "forward", "population", "enpat", "cmm", "hybrid"])
def test_every_method_forecasts_with_its_own_members(method):
    level = {"name": "level", "kind": "head", "x": WELLS.x[1], "y": WELLS.y[1]}
    fewer = {
        "population": {"method.islands": 1, "method.moves": 1},
        "enpat": {"method.members": 8},
        "hybrid": {"method.members": 2, "method.iterations": 1},
    }
    job = small_job(method, {"forecast": [level], "output.heads": True} | fewer.get(method, {}))
    problem = check_job(job)
    results, _ = run_serially(SimpleNamespace(stages=problem.stages, conclude=lambda _: None))
    result = next(one.name for one in problem.stages(results) if getattr(one, "group", 0) == "")
    heads = results[result].read("head")[-1 if method == "cmm" else 0 :, -1, 0, ROWS[1], COLUMNS[1]]
    np.testing.assert_allclose(results["forecasts"].read("level")[:, 0], heads, atol=1e-9)
    assert ("prior_forecasts" in results) == (method in ("population", "enpat", "hybrid"))


def test_a_finished_run_answers_as_if_it_had_been_asked_at_first(inverted, tmp_path):
    """Also after other forecasts, and an interruption."""
    other = {"forecast": [LEVEL], "scenario": [MORE | {"name": "other"}]}
    run_here(small_job("bmw", SHORT | other), tmp_path / "run")

    class Breaking(ScriptedPool):
        def collect(self):
            if len(self.tags) > 5:
                raise KeyboardInterrupt
            return super().collect()

    with pytest.raises(KeyboardInterrupt):
        carry_on(tmp_path / "run", Breaking(seconds=0.5), ASKED)
    assert (
        0 < len(RunFolder.open(tmp_path / "run").table("forecasts")) < inverted.summary()["members"]
    )
    carry_on(tmp_path / "run", ScriptedPool(slots=3, seed=1))
    assert fingerprints(tmp_path / "run") == fingerprints(inverted.url)


def test_the_command_asks_a_run_of_release_0_1(tmp_path, monkeypatch):
    archive = Path(__file__).parents[1] / "store/format-1.tar.xz"
    shutil.unpack_archive(archive, tmp_path / "run", filter="data")
    before, file = open_run(tmp_path / "run"), tmp_path / "zone.toml"
    monkeypatch.setattr(Cluster, "pool", lambda *_: contextlib.nullcontext(ScriptedPool()))
    monkeypatch.setattr(api, "_write_report", lambda folder: None)
    monkeypatch.setattr(computing, "preload_workers", lambda: None)
    porosities = [{"code": 1, "porosity": 0.2}, {"code": 0, "porosity": 0.4}]

    file.write_text(tomli_w.dumps({"forecast": [ZONE], "facies": porosities[:1]}))
    ended = call("forecast", tmp_path / "run", file)
    assert ended.exit_code == 2
    assert "facies.0.porosity is missing" in ended.output
    assert RunFolder.open(tmp_path / "run").finished

    file.write_text(tomli_w.dumps({"forecast": [ZONE], "facies": porosities}))
    ended = call("forecast", tmp_path / "run", file)
    assert ended.exit_code == 0, ended.output
    assert "zone that drains to well PW within a time of 10 has an area of" in ended.output
    assert open_run(tmp_path / "run").facies.equals(before.facies)
    assert open_run(tmp_path / "run", "forecasts").zone.shape == before.facies.shape


def test_the_doubts_on_a_run_follow_its_members_into_a_forward_run(inverted, tmp_path):
    assert inverted.summary()["trustworthy"] is False
    source = inverted.url
    for name in ("second", "third"):
        method = {"name": "forward", "run": source}
        job = small_job("forward", {"forecast": [LEVEL], "method": method})
        folder = run_here(job, tmp_path / name)
        assert inverted.summary()["verdict"][0] in folder.summary()["verdict"][0]
        assert "did not pass its checks" in folder.summary()["answers"][-1]
        source = folder.url


def test_an_answer_with_no_time_says_if_the_flow_is_still_changing(tmp_path):
    later = MORE | {"period": [{"length": 1.0}], "flow": {"specific_storage": 1, "initial_head": 1}}
    job = small_job("forward", {"forecast": [LEVEL], "scenario": [later]})
    steady, changing = run_here(job, tmp_path / "run").summary()["answers"]
    assert "head at A is" in steady
    assert "head at A when the model ends is" in changing


def test_what_has_not_arrived_when_the_model_ends_is_not_said_never_to(tmp_path):
    spill = {"name": "spill", "kind": "arrival", "well": "PW", "x": 2.5, "y": 20.5}
    brief = {"flow.period": [{"length": 0.01}], "flow.specific_storage": 1, "flow.initial_head": 1}
    job = small_job("forward", ASKED | brief | {"forecast": [spill], "observations": []})
    for answer in run_here(job, tmp_path / "run").summary()["answers"]:
        assert "has reached PW is longer than the model runs." in answer
        assert "change" not in answer


def test_a_prior_cannot_be_added_to_a_finished_run(inverted):
    with pytest.raises(InputError, match=r"flow\.porosity: .*cannot gain, lose or change a prior"):
        carry_on(inverted.url, changes={"flow.porosity": {"uniform": [0.1, 0.3]}})


def test_memory_does_not_grow_with_the_members():
    """Stages go in the engine's batches. This is the summing up, over tables made when read."""
    zone = ZONE | {"data_worth": {"sigma": 0.1}}
    job = small_job("forward", {"forecast": [zone], "flow.porosity": 0.25})
    forecasting, rng = check_job(job).forecasting, np.random.default_rng(0)

    class Members:
        columns = ("zone", "value")

        def __init__(self, count):
            self.count = count

        def __len__(self):
            return self.count

        def read(self, column, rows=slice(None)):
            shape = () if column == "zone_share_taken" else (1, 24, 30)
            return 20 * rng.random((len(np.arange(self.count)[rows]), *shape))

        def blocks(self, column):
            return (self.read(column, slice(at, at + 100)) for at in range(0, self.count, 100))

    peaks = []
    for members in (Members(400), Members(4000)):  # the second would fill 23 MB
        tracemalloc.start()
        describe_forecasts(Conclusion(), forecasting, {"forecasts": members}, members)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 1e6


@pytest.mark.parametrize("islands", [1, 4])
def test_one_island_cannot_show_that_a_reading_is_of_no_use(islands):
    level = LEVEL | {"data_worth": {"sigma": 0.1}}
    forecasting = check_job(small_job("forward", {"forecast": [level]})).forecasting
    fields = np.random.default_rng(0).random((24, 1, 24, 30))
    stored = {"level": fields[:, 0, 0, :1], "candidate_heads": fields, "value": fields}
    stored["island"] = np.arange(24) % islands

    class Members:
        columns = tuple(stored)

        def __len__(self):
            return 24

        def read(self, column, rows=slice(None)):
            return stored[column][rows]

    conclusion = Conclusion()
    describe_forecasts(conclusion, forecasting, {"forecasts": Members()}, Members())
    assert ("head reading" in " ".join(conclusion.summary["answers"])) == (islands > 1)
    assert ("one island" in " ".join(conclusion.warnings)) == (islands == 1)


@pytest.mark.parametrize(("best", "opening"), [(0.2295, "No place"), (0.25, "One more")])
def test_a_place_that_ties_with_chance_is_not_recommended(best, opening):
    forecasting = check_job(small_job("forward", {"forecast": [LEVEL]})).forecasting
    found = siting._as_map(forecasting, Worth(np.linspace(0, best, 24 * 30), noise=0.2276))
    maps = {"head_worth": found, "borehole_worth": found}
    assert all(one.startswith(opening) for one in tell_worth(forecasting.questions[0], maps))


def test_members_that_fail_under_a_scenario_are_counted_and_stop_nothing(tmp_path, monkeypatch):
    history = SetupModel.history

    def drying(model, properties):
        if model.setup.wells[0].rates[0] == -6 and properties.parameters["flow.recharge"] < 8e-4:
            raise ForwardError("the well fell dry")
        return history(model, properties)

    monkeypatch.setattr(SetupModel, "history", drying)
    changes = ASKED | {"forecast": [LEVEL, ZONE], "flow.recharge": {"uniform": [0, 1e-3]}}
    folder = run_here(small_job("forward", changes | {"method.members": 12}), tmp_path / "run")
    failed = (folder.dataset().parameters[:, 0] < 8e-4).values
    assert 6 < failed.sum() < 12
    assert (np.isnan(folder.dataset("forecasts_more").level[:, 0]) == failed).all()
    assert f"leaves out {failed.sum()} of 12 members" in folder.summary()["answers"][1]
    assert not any(folder.summary()["failures_by_cause"].values())
    passed = int((folder.dataset("forecasts_more").level < 0.7).sum())
    bounds = f"from {100 * passed / 12:.0f} % to {100 * (passed + failed.sum()) / 12:.0f} %"
    assert bounds in folder.summary()["answers"][1]
    drawn = plot_zone(folder, "zone", scenario="more")
    assert f"leaves out {failed.sum()} whose flow failed" in drawn.get_label()
    outlines = export(folder, "geojson", tmp_path / "zones.json", members=range(12))
    zones = [one["properties"] for one in json.loads(outlines.read_text())["features"]]
    lacking = {(one["scenario"], one["member"]) for one in zones if one["area"] is None}
    assert lacking == {("more", member) for member in np.flatnonzero(failed)}
