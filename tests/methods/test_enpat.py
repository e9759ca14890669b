"""EnPAT by the paper's rule, and what both rules share."""

import numpy as np
import pytest

from ensemble_inv.core.bits import kernel_state
from ensemble_inv.methods.enpat import search
from ensemble_inv.methods.enpat.settings import EnpatSettings
from ensemble_inv.methods.enpat.update import Update
from ensemble_inv.methods.geology import Geology
from ensemble_inv.mps.base import blank_field
from ensemble_inv.mps.lattice import UNKNOWN
from tests.jobs import IMAGE, TRUTH, WELLS, small_job, solve

RADIUS = 4
PAPER = {"method.rule": "paper"}


def plain_scores(canvas, cell, place, is_pilot, library, rules, shape):
    """Equations 2 and 3 for every candidate, as ``(shift, member)``; 0 within the thresholds."""
    centres, distances = place + library.shifts, [0.0, 0.0]
    for variable in range(1 + is_pilot):
        known = canvas[variable, cell + rules.canvas_offsets[: rules.reach[variable]]]
        ranks = np.flatnonzero(known != UNKNOWN)[: rules.neighbours[variable]]
        pattern = [(rules.library_offsets[r], known[r], rules.nearness[r]) for r in ranks]
        for other, value in rules.readings if variable else ():
            apart = np.linalg.norm(
                np.subtract(*np.transpose(np.unravel_index([other, place], shape)))
            )
            pattern += [(other - place, value, 1 / apart)] if apart > RADIUS else []
        if pattern:
            offsets, values, nearness = map(
                np.array, zip(*pattern[: rules.neighbours[variable]], strict=True)
            )
            theirs = library.values[variable, centres[:, None] + offsets]
            gaps = (theirs.astype(float) - values[:, None]).transpose(0, 2, 1)
            weights = nearness / nearness.sum()
            is_coded = variable == 0 and library.planes.shape[1]
            distances[variable] = (
                (gaps != 0).mean(axis=2) if is_coded else np.sqrt(gaps**2 @ weights) / 254
            )
    passes = (distances[0] <= rules.thresholds[0]) & (distances[1] <= rules.thresholds[1])
    scores = np.where(passes, 0, distances[0] + rules.head_weight * distances[1])
    return np.where(
        library.active[centres, None] & (library.values[0, centres] != UNKNOWN), scores, np.inf
    )


@pytest.mark.kernel
@pytest.mark.parametrize("threshold", [0.0, 0.21])
@pytest.mark.parametrize(
    ("shape", "codes"), [((1, 9, 11), [0, 1]), ((3, 5, 6), [2, 5, 7]), ((1, 8, 8), None)]
)
def test_every_cell_is_copied_from_a_best_candidate(shape, codes, threshold):
    rng, codes = np.random.default_rng(0), codes and np.array(codes)
    active, fields = (
        rng.random(shape) < 0.9,
        rng.random((70, *shape)) if codes is None else rng.choice(codes, (70, *shape)),
    )
    heads = rng.random((70, *shape))
    heads[3] = np.nan
    geology = Geology([], np.ones(1), [], codes, blank_field(shape, codes), active & False, active)
    pattern = {"neighbours": 12, "radius": RADIUS, "threshold": threshold}
    settings = EnpatSettings(facies_pattern=pattern, head_pattern=pattern | {"neighbours": 4})
    update = Update(
        settings, geology, fields, heads, np.flatnonzero(active)[:1], np.array([0.5]), 1e-6
    )
    library, rules, steps = update.library, update.rules, rng.permutation(update._path)
    ours, replayed, copied = (
        update._canvas.copy().reshape(2, -1),
        update._canvas.copy().reshape(2, -1),
        steps.copy(),
    )
    search.rebuild(
        ours, copied, 25, library, rules, search.Pattern.room_for(library, rules), kernel_state(rng)
    )
    for step, ((cell, place), (member, source)) in enumerate(zip(steps, copied, strict=True)):
        scores = plain_scores(
            replayed, cell, place, step < 25, library, rules, update._nearest.shape
        )
        assert scores[library.shifts.tolist().index(source - place), member] <= scores.min() + 1e-5
        replayed[0, cell] = library.values[0, source, member]
        if step < 25 and replayed[1, cell] == UNKNOWN:
            replayed[1, cell] = library.values[1, source, member]
    np.testing.assert_array_equal(ours, replayed)


def test_heads_bring_the_ensemble_nearer_the_truth_and_only_through_pilot_points():
    changes = PAPER | {"method.members": 200, "geology.hard_data": WELLS[1:2].assign(facies=0)}
    problem, results, conclusion = solve(small_job("enpat", changes))
    summary, hard = conclusion.summary, problem.geology.hard
    assert any("too sure" in line for line in conclusion.warnings)
    assert summary["forecast_error"] < 0.7 * summary["prior"]["forecast_error"]
    assert summary["aae"] == pytest.approx(
        np.abs(results["posterior"].read("facies") - TRUTH).mean()
    )
    assert summary["aes"] == pytest.approx(results["posterior"].read("facies").var(axis=0).mean())
    assert (results["posterior"].read("facies")[:, hard] == TRUTH[hard[0]]).all()
    blind = solve(small_job("enpat", changes | {"method.pilot_points": 0}))[2].summary
    assert blind["forecast_error"] > 1.4 * summary["forecast_error"]


@pytest.mark.parametrize(("rule", "members"), [("paper", 60), ("checked", 16)])
def test_continuous_conductivity_is_updated_too(rule, members):
    image = IMAGE * 2 - 1 + np.random.default_rng(0).normal(0, 0.05, IMAGE.shape)
    changes = {
        "geology": {"training_image": image},
        "facies": [],
        "flow.field": "log10_conductivity",
        "method.rule": rule,
    }
    _, results, conclusion = solve(
        small_job(
            "enpat", changes | {"reference.facies": TRUTH * 2 - 1.0, "method.members": members}
        )
    )
    assert np.isin(results["posterior"].read("value"), image).all()
    assert (
        conclusion.summary["assimilated_error"]
        < conclusion.summary["prior"]["assimilated_error"] * 0.7
    )


def test_a_collapsed_ensemble_is_a_warning():
    changes = {"method.members": 8, "method.pilot_points": 720, "method.assimilate_until": None}
    changes |= PAPER
    changes |= {f"method.{part}_pattern.neighbours": 60 for part in ("facies", "head")}
    assert "collapsed" in solve(small_job("enpat", changes))[2].warnings[0]
