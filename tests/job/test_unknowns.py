"""Priors, tests and hold-out in a job: what is refused, and what later uses take over."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ensemble_inv import InputError
from ensemble_inv.job.checking import check_job
from ensemble_inv.job.inheritance import inherit
from ensemble_inv.report import export
from tests.cli.test_command import call
from tests.jobs import STEADY, job_file, readings, small_job, solve
from tests.pools import run_here

PRIOR = "{ uniform = [1, 2] }"


@pytest.mark.parametrize(
    ("method", "change", "fix"),
    [
        ("population", "facies.1.conductivity={ uniform = [5, 2] }", "Write it as [2, 5]"),
        ("population", "facies.1.conductivity={ log_uniform = [0, 2] }", "Give values above 0"),
        ("population", "facies.1.conductivity={ uniform = [-1, 2] }", "Keep the prior above 0"),
        ("population", "observations.0.sigma={ log_normal = [0, 1] }", "Give values above 0"),
        ("population", "flow.recharge={ normal = [1, 0] }", "Give one above 0"),
        ("population", "flow.recharge={ unifrom = [1, 2] }", "Did you mean 'uniform'"),
        ("population", "flow.initial_head={ normal = [1, 2], uniform = [1, 2] }", "give one of"),
        ("population", "observations.0.hold_out=true", "Hold out only some"),
        ("population", "observations.0.hold_out={ name = ['PV'] }", "Choose from: PW"),
        ("population", "observations.0.hold_out={ test = ['A'] }", "Add a column 'test'"),
        ("population", "observations.0.hold_out={ after = 3 }", "Widen it"),
        ("population", "observations.0.test='A'", "Add [[flow.test]]"),
        ("population", "observations.0.correlation_time=3", "use shared_sigma"),
        ("population", "facies.1.conductivity=[2, 200]", "{ uniform = [2, 200] }"),
        ("population", "flow.specific_storage=[1, 2]", "{ uniform = [1, 2] }"),
        ("population", "flow.well.0.rate={ log_uniform = [-9, -2] }", "Use uniform"),
        ("population", "observations.0.hold_out=['A']", "{ name = ['A'] }"),
        ("enpat", f"facies.1.conductivity={PRIOR}", "use method 'population'"),
        ("hybrid", f"flow.fixed_head.0.head={PRIOR}", "Give a number"),
        ("cmm", f"facies.0.conductivity={PRIOR}", "Give a number"),
    ],
)
def test_bad_input_exits_2_with_the_key_and_the_fix(tmp_path, method, change, fix):
    result = call("check", job_file(small_job(method), tmp_path), "--set", change)
    assert result.exit_code == 2
    message = " ".join(result.output.split())
    assert change.partition("=")[0] in message
    assert fix in message


def test_a_reading_of_a_test_that_does_not_exist_names_its_line(tmp_path):
    changes = {"flow.test": [{"name": "north"}, {"name": "south"}]}
    changes["observations.0.file"] = readings().assign(test=["north"] * 4 + ["soutj"])
    result = call("check", job_file(small_job("population", changes), tmp_path))
    assert result.exit_code == 2
    assert all(words in result.output for words in ("line 6", "flow.test", "'south'"))


def test_a_well_that_pumps_from_the_steady_start_is_told_of():
    periods = [{"length": 1.0, "steady": True}, {"length": 1.0}]
    job = small_job("prior", {"flow.period": periods, "flow.specific_storage": 0.1})
    job = job.changed({"observations.0.file": readings().assign(time=2.0)})
    assert any("as in [0, -3]" in note for note in check_job(job).notes)
    with pytest.raises(InputError, match=r"flow\.test\.0\.well\.0\.rate: .* \[0, -3\]"):
        check_job(job.changed({"flow.test": [{"name": "A", "well": STEADY["well"]}]}))
    assert not check_job(job.changed({"flow.well.0.rate": [0, -3]})).notes


def test_a_prior_that_no_reading_depends_on_gets_a_note():
    notes = check_job(small_job("population", {"flow.porosity": {"uniform": [0.1, 0.3]}})).notes
    assert notes == ["flow.porosity: no reading depends on it, so it keeps its prior."]


def test_tables_of_one_name_keep_their_own_numbers_and_a_new_one_is_drawn_afresh(tmp_path):
    prior = {"uniform": [1, 9]}
    reach = {"name": "river", "x": 9.5, "head": 0.0, "conductance": prior}
    changes = {"flow.general_head": [reach | {"y": 3.5}, reach | {"y": 20.5}]}
    before = run_here(small_job("prior", changes), tmp_path / "run").dataset().parameters.values
    changes |= {"method": {"name": "forward", "run": tmp_path / "run"}}
    changes |= {"flow.fixed_head.0.head": prior, "flow.general_head.0.conductance": 2.0}
    after = solve(small_job("forward", changes))[1]["forward"].read("parameters")
    np.testing.assert_array_equal(after[:, 1], before[:, 1])
    assert not np.isin(after[:, 0], before).any()


@pytest.mark.parametrize("name", ["specific_storage", "specific_yield", "porosity"])
def test_a_member_keeps_its_own_storage_and_porosity(name):
    key, prior, notes = f"flow.{name}", {"uniform": [0.1, 0.3]}, []
    earlier = SimpleNamespace(identity=["flow", name], prior=prior, label=name, occurrence=0)
    assert inherit(small_job("forward", {key: 0.2}), [earlier], notes)[1] == {key: 0}
    assert notes == [f"{key} is not used: each member keeps its own {name}."]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    changes = {"flow.fixed_head.0.head": {"normal": [1, 0.1]}}
    changes["facies.0.variogram"] = {"variance": {"uniform": [0.01, 0.1]}, "length": 4}
    return run_here(small_job("population", changes), tmp_path_factory.mktemp("unknowns") / "run")


def test_the_result_has_the_variables_of_the_contract(run):
    result, summary = run.dataset(), run.summary()
    assert result.parameters.dims == ("member", "parameter")
    assert result.parameter.values.tolist() == [
        "facies.0.variogram.variance",
        "facies.1.conductivity",
        "flow.fixed_head.0.head",
    ]
    assert result.held_out.values.tolist() == [False] * 4 + [True]
    assert result.island.values.tolist() == [0] * 6 + [1] * 6 + [2] * 6
    assert summary["flow_runs"] == 6 + sum(one["flow_runs"] for one in summary["islands"]) + 18


def test_a_forecast_keeps_each_members_own_numbers_and_takes_new_stresses(run, tmp_path):
    job = small_job("forward", {"method": {"name": "forward", "run": run.url}})
    same = job.changed({"flow.fixed_head.0.head": {"normal": [1, 0.1]}})
    np.testing.assert_array_equal(
        run_here(same, tmp_path / "same").dataset().simulated, run.dataset().simulated
    )
    level = job.changed({"flow": STEADY | {"well": []}, "flow.fixed_head.0.head": 0.0})
    forecast = run_here(level, tmp_path / "level").dataset()
    np.testing.assert_allclose(forecast.simulated, 0, atol=1e-12)
    np.testing.assert_array_equal(forecast.parameters[:, 0], run.dataset().parameters[:, 1])
    with pytest.raises(InputError, match="bring their own conductivity"):
        check_job(job.changed({"facies.0.conductivity": {"uniform": [1, 2]}}))


def test_members_with_their_own_conductivity_may_get_a_prior_on_porosity(run):
    changes = {"method": {"name": "forward", "run": run.url}}
    changes["facies.0.porosity"] = {"uniform": [0.1, 0.3]}
    problem = check_job(small_job("forward", changes))
    at = [unknown.key for unknown in problem.unknowns].index("facies.0.porosity")
    first, second = (problem.method.member(number)["parameters"][at] for number in (0, 1))
    assert first != second


def test_exports_hold_each_members_own_numbers(run, tmp_path):
    result = run.dataset()
    table = pd.read_csv(export(run, "parameters", tmp_path / "numbers.csv"))
    np.testing.assert_allclose(table[result.parameter.values], result.parameters, 1e-15)
    folder = export(run, "modflow", tmp_path / "k", members=[1, 13])
    for member in (1, 13):
        written = np.loadtxt(folder / f"k_{member:04}.txt").reshape(24, 30)[::-1]
        sand = written[result.facies.values[member, 0] == 1]
        assert set(sand) == {table["facies.1.conductivity"][member]}
