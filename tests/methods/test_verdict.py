"""The verdict: its statistics against ArviZ and brute force, and its word on whole runs."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.studies.stack_width import stack_over_posterior
from ensemble_inv.job.checking import check_job
from ensemble_inv.methods.fitness import Fit
from ensemble_inv.methods.stages import Conclusion
from ensemble_inv.methods.verdict.agreement import Agreement, Parts, halves, measure_agreement
from ensemble_inv.methods.verdict.comparing import Comparison, compare_each, compare_whole
from ensemble_inv.methods.verdict.judging import doubt_strays, pronounce
from ensemble_inv.methods.verdict.rhat import Variances
from tests.jobs import TRUTH, readings, small_job, solve
from tests.serial import MemoryTable


def each(values, sizes):
    values = values.reshape(len(values), -1)
    return compare_each(values, np.asarray(sizes), list(map(str, range(values.shape[1]))))


@pytest.mark.parametrize("fault", ["none", "level", "spread", "drift", "ties"])
def test_r_hat_is_that_of_arviz(fault):
    arviz = pytest.importorskip("arviz_stats.base").array_stats
    draws = np.random.default_rng(0).standard_cauchy((4, 60))
    draws[0] = {"level": draws[0] + 5, "spread": draws[0] * 20}.get(fault, draws[0])
    draws = {"drift": draws + np.arange(60) / 5, "ties": draws.round()}.get(fault, draws)
    found = each(draws.ravel(), halves(np.full(4, 60)))
    assert found.r_hat == pytest.approx(arviz.rhat(draws), rel=1e-9)
    assert found.differs == (fault not in ("none", "ties"))


def test_the_effective_size_of_chains_is_near_that_of_arviz():
    arviz = pytest.importorskip("arviz_stats.base").array_stats
    noise = np.random.default_rng(0).standard_normal((100, 2100))
    draws = signal.lfilter([1], [1, -0.8], noise)[:, 100:]
    found = each(draws.ravel(), halves(np.full(100, 2000)))
    assert found.effective_size == pytest.approx(arviz.ess(draws), rel=0.25)


@pytest.mark.parametrize("sizes", [[4] * 50, [30] * 6, [100, 10, 5, 1]])
@pytest.mark.parametrize("offset", [0.0, 0.5, 20.0])
def test_the_effective_size_tells_how_much_the_mean_varies(sizes, offset):
    rng, sizes = np.random.default_rng(0), np.array(sizes)
    values = offset * rng.standard_normal((len(sizes), 3000)).repeat(sizes, axis=0)
    values += rng.standard_normal(values.shape)
    exact = (1 + offset**2) / values.mean(axis=0).var()
    assert Variances.of(values, sizes).pooled().effective_size()[0] == pytest.approx(exact, rel=0.2)


def test_the_worst_of_many_readings_seldom_raises_a_false_alarm_and_finds_one_that_is_off():
    rng, sizes = np.random.default_rng(0), [8] * 4
    sound = [each(rng.standard_normal((32, 100)), sizes) for _ in range(200)]
    assert sum(one.differs for one in sound) <= 7  # two are expected; eight, once in 1,000
    assert all(one.r_hat > 1.1 for one in sound)  # so a fixed limit would not do
    for _ in range(5):
        values = rng.standard_normal((32, 100))
        values[:16, 37] += 8
        assert (found := each(values, sizes)).differs
        assert found.worst == "37"
        assert found.effective_size < 8


def test_ten_thousand_cells_raise_no_alarm_unless_members_are_copies():
    rng, sizes = np.random.default_rng(0), np.full(4, 12)
    cells = (rng.random((48, 10_000)) < rng.random(10_000)).astype("f4")
    assert not each(cells, sizes).differs
    assert compare_whole(cells, sizes, "").effective_size > 45
    copies = compare_whole(cells[:4].repeat(12, axis=0), sizes, "")
    assert copies.differs
    assert copies.effective_size == pytest.approx(4)


def verdict_on(parts, size, change=lambda rows: None, are_series=False):
    """Independent members that fit, until `change` spoils them."""
    rng, count = np.random.default_rng(0), parts * size
    sampler = check_job(small_job("population")).method.sampler
    rows = {
        "facies": rng.integers(0, 2, (count, 1, 24, 30)),
        "simulated": rng.standard_normal((count, 5)),
        "parameters": rng.uniform(2, 50, (count, 1)),
        "misfit": rng.chisquare(4, count),
    }
    change(rows)
    own = Parts("island", parts, np.arange(count) // size, are_series)
    conclusion, fit = Conclusion(summary={"members": count}), Fit(True, "Fitted.", stray_limit=18.0)
    doubt_strays(conclusion, fit, own, rows["misfit"], "")
    agreement = measure_agreement(MemoryTable(rows), own, sampler.geology, sampler.physics)
    pronounce(conclusion, fit, own, agreement, "")
    return conclusion


@pytest.mark.parametrize(("parts", "size"), [(4, 40), (200, 4)])
def test_independent_members_pass(parts, size):
    conclusion = verdict_on(parts, size)
    assert conclusion.summary["trustworthy"]
    assert conclusion.summary["converged"]
    assert conclusion.verdict[0].startswith("This result passes every check")


@pytest.mark.parametrize(
    ("column", "at", "words"),
    [
        ("misfit", (), "the misfit"),
        ("simulated", (2,), "the reading B"),
        ("parameters", (0,), "conductivity"),
    ],
)
def test_one_quantity_that_the_parts_disagree_on_is_enough(column, at, words):
    def spoil(rows):
        rows[column][:, *at] = 0.01 * rows[column][:, *at] + 3 + np.arange(160) // 40

    conclusion = verdict_on(4, 40, spoil)
    assert not conclusion.summary["converged"]
    assert not conclusion.summary["trustworthy"]
    assert conclusion.summary["effective_sample_size"] < 6
    assert "islands disagree" in conclusion.verdict[0]
    assert words in conclusion.verdict[2]


@pytest.mark.parametrize(("parts", "is_enough"), [(2, False), (12, False), (30, True)])
def test_islands_of_copies_are_worth_one_member_each(parts, is_enough):
    def collapse(rows):
        rows |= {name: column[::4].repeat(4, axis=0) for name, column in rows.items()}

    summary = verdict_on(parts, 4, collapse).summary
    assert summary["effective_sample_size"] == pytest.approx(parts)
    assert not summary["converged"]
    assert summary["trustworthy"] == is_enough


def test_rounding_does_not_make_twenty_members_too_few():
    field = Comparison("the field", 1.0, 1.1, 20 - 4e-15)
    assert Agreement(5, {"field": field}).effective_size == 20


def test_parts_of_one_member_are_not_said_to_agree():
    conclusion = verdict_on(25, 1)
    assert conclusion.summary["effective_sample_size"] == 25
    assert "too few members to tell whether they agree" in conclusion.verdict[2]


def test_the_order_of_members_counts_in_a_chain_and_not_in_an_island():
    def drift(rows):
        rows["misfit"] = np.sort(rows["misfit"].reshape(4, 40)).ravel()

    assert verdict_on(4, 40, drift).summary["converged"]
    assert not verdict_on(4, 40, drift, are_series=True).summary["converged"]


def test_too_few_parts_and_stuck_parts_are_doubts():
    def stick(rows):
        rows["misfit"][:40] += 100

    assert not verdict_on(1, 200, are_series=True).summary["converged"]
    assert verdict_on(2, 100).summary["doubts"] == ["too_few"]
    assert verdict_on(40, 4, stick).summary["doubts"] == ["stuck_parts"]


def test_a_stack_from_one_chain_of_several_opens_with_that():
    changes = {"method.chains": 5, "method.iterations": 10, "observations.0.sigma": 1.0}
    # With these two given, the threshold does not steer the chains.
    changes |= {"method.window": 10, "method.cooling": {"initial_temperature": 0.1}}
    best = solve(small_job("bmw", changes))[1]["best"].read("misfit")
    changes["method.stack_threshold"] = float(np.sort(best)[:2].mean())
    conclusion = solve(small_job("bmw", changes))[2]
    assert conclusion.verdict[0].startswith("Do not rely on this result: only 1 of its 5 chains")
    assert not conclusion.summary["converged"]


def test_chains_from_one_start_are_not_independent():
    assert "shared_start" in solve(small_job("bmw", {"method.start": TRUTH}))[2].summary["doubts"]


@pytest.mark.parametrize("method", ["bmw", "posterior", "population", "enpat", "cmm", "hybrid"])
@pytest.mark.parametrize("sigma", [1e-5, 100.0])
def test_fit_means_within_the_errors_for_every_method(method, sigma):
    kind = {"enpat": "transient", "cmm": "sides", "hybrid": "sides"}.get(method, "steady")
    changes = {"observations": [{"file": readings(kind), "sigma": sigma}]}
    changes |= {"method.stack_threshold": 1e15, "method.iterations": 5} if method == "bmw" else {}
    changes |= {"method.islands": 1, "method.moves": 1} if method == "population" else {}
    conclusion = solve(small_job(method, changes))[2]
    assert conclusion.summary["fit"] == (sigma > 1)
    assert not conclusion.summary["trustworthy"]
    assert conclusion.verdict[0].startswith(("Do not rely", "Use this result with care"))
    assert ("does not fit" in conclusion.verdict[0]) == (sigma < 1)


def test_thousands_of_readings_do_not_widen_the_annealed_stack():
    assert 0.8 < stack_over_posterior(500, seed=0) < 1.25
