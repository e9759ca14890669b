"""A field that cannot be solved costs its proposal alone, and is counted."""

import pytest

from ensemble_inv import ForwardError, RunError
from ensemble_inv.engine import driver
from ensemble_inv.engine.failures import LAST_STOP, FailureLog
from ensemble_inv.methods.physics import Evaluation, Physics
from ensemble_inv.methods.stages import Conclusion, Doubt, Failure
from ensemble_inv.methods.verdict.failed_runs import describe_failures
from ensemble_inv.methods.verdict.judging import NOTHING_NEXT
from ensemble_inv.report.tables import tables_of
from ensemble_inv.report.view import RunView
from ensemble_inv.store import RunFolder
from ensemble_inv.store.writer import Writer
from tests.conftest import LONG_MARKS
from tests.jobs import small_job
from tests.pools import carry_on, run_here

DRY, STUCK = "the cell of B1 fell dry", "MODFLOW 6 did not converge"


def fragile(properties):
    sand = int(properties.field.sum())
    if sand % 5 < 2:
        raise ForwardError(DRY if sand % 5 else STUCK)
    return [properties.field.mean()] * 5


@pytest.mark.parametrize("method", ["population", pytest.param("bmw", marks=LONG_MARKS)])
def test_failures_are_counted_by_cause_and_give_no_member(tmp_path, method):
    changes = {"flow": {"function": fragile}, "engine.max_failure_share": 0.9}
    changes |= {"observations.0.sigma": 5.0, "method.prior_members": 12}
    if method == "bmw":
        changes |= {"method.stack_threshold": None, "method.iterations": 30}
    job = small_job(method, changes)
    run = run_here(job, tmp_path / "run")
    summary, reasons = run.summary(), [one["reason"] for one in run.failures(None)]
    dry, stuck = reasons.count(DRY), reasons.count(STUCK)
    assert min(dry, stuck) > 0
    assert summary["failures_by_cause"] == {
        "dry_well": dry,
        "not_converged": stuck,
        "timed_out": 0,
        "other_failure": 0,
    }
    assert set(run.dataset().facies.sum(["z", "y", "x"]).values % 5) <= {2, 3, 4}
    assert "not_converged" in summary["doubts"]
    assert f"{dry} dried a well" in " ".join(summary["verdict"])
    table = tables_of(RunView.of(run), summary)["Failed runs by cause"]
    assert table["count"].tolist() == [dry, stuck]


@pytest.mark.parametrize(
    ("reasons", "doubts"),
    [([DRY] * 20 + [STUCK] * 5, []), ([DRY] * 21, ["dry_well"]), ([STUCK] * 6, ["not_converged"])],
)
def test_many_failures_take_the_trust_from_a_sound_result(reasons, doubts):
    sound = Conclusion(summary={"trustworthy": True}, verdict=["Sound.", NOTHING_NEXT, "More."])
    describe_failures(sound, reasons, 100)
    assert (sound.summary["doubts"], sound.summary["trustworthy"]) == (doubts, not doubts)
    headline, count, advice, _ = sound.verdict
    assert count.startswith(f"{len(reasons)} of 100 flow runs failed")
    assert headline.startswith("Use this result with care") == bool(doubts)
    assert (advice == NOTHING_NEXT) == (not doubts)


def test_a_grave_doubt_stays_first():
    doubt = Doubt("misfit", "it misfits", "Mend it.", is_grave=True)
    bad = Conclusion(summary={"trustworthy": False}, verdict=["", "What next: "], doubts=[doubt])
    describe_failures(bad, [STUCK], 2)
    assert bad.verdict[0].startswith("Do not rely on this result: it misfits; 50 % of its flow")


def fail_first(monkeypatch, count, kind):
    """The first few flow runs of a 'member' or a 'chain' fail, also when they are made again."""
    evaluate, doomed = Physics.evaluate, set()

    def attempt(physics, aquifer, where, heads=False):
        if where.startswith(kind) and len(doomed) < count:
            doomed.add(where)
        if where in doomed:
            return Evaluation(physics.unsolved(aquifer), Failure(where, "no licence", ""))
        return evaluate(physics, aquifer, where, heads)

    monkeypatch.setattr(Physics, "evaluate", attempt)


@pytest.mark.parametrize(
    ("checkpoint_seconds", "advice", "way_out"),
    [(1e9, "cause and resume", {}), (-1.0, "--retry-failed", {"retry_failed": True})],
    ids=["never saved", "always saved"],
)
def test_too_many_failures_stop_a_job_whenever_it_saved_and_the_advice_finishes_it(
    tmp_path, monkeypatch, checkpoint_seconds, advice, way_out
):
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", checkpoint_seconds)
    message = f"3 of 5 forward runs failed.*no licence.*{advice}"
    with monkeypatch.context() as patch:
        fail_first(patch, 3, "member")
        with pytest.raises(RunError, match=message):
            run_here(small_job("prior", {"method.members": 5, "engine.batch": 1}), tmp_path)
        with pytest.raises(RunError, match=message):
            carry_on(tmp_path)
    assert RunFolder.open(tmp_path).files.exists(f"failures/{LAST_STOP}")  # a trial looks for it
    assert carry_on(tmp_path, **way_out).summary()["failures"] == 0


def test_a_finished_run_is_not_judged_again_and_a_stopped_one_can_allow_more(tmp_path, monkeypatch):
    fail_first(monkeypatch, 3, "member")
    with monkeypatch.context() as patch:  # release 0.1 could finish with too many failures
        patch.setattr(FailureLog, "require_tolerable", lambda log, final: None)
        run_here(small_job("prior", {"method.members": 4}), tmp_path)
    assert carry_on(tmp_path, changes={"engine.batch": 2}).finished
    with pytest.raises(RunError, match=r"3 of 5 .*--set engine.max_failure_share"):
        carry_on(tmp_path, changes={"method.members": 5})
    assert carry_on(tmp_path, changes={"engine.max_failure_share": 0.6}).summary()["failures"] == 3


def test_a_failed_proposal_that_is_made_again_after_a_crash_counts_once(tmp_path, monkeypatch):
    commit = Writer.commit

    def crash_after_the_listings(writer):
        if writer.folder.failure_files("chains"):
            raise SystemExit
        commit(writer)

    fail_first(monkeypatch, 3, "chain")
    changes = {"method.chains": 1, "method.iterations": 8, "method.prior_members": 2}
    with monkeypatch.context() as patch:
        patch.setattr(Writer, "commit", crash_after_the_listings)
        with pytest.raises(SystemExit):
            run_here(small_job("bmw", changes), tmp_path)
    assert carry_on(tmp_path).summary()["failures"] == 3
