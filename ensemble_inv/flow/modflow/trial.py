"""Run a user's model before a job relies on it."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from ensemble_inv.core.errors import ForwardError, InputError
from ensemble_inv.core.observations import Observations
from ensemble_inv.core.protocols import Properties
from ensemble_inv.core.streams import stream
from ensemble_inv.flow.modflow.running import TimedOut
from ensemble_inv.flow.modflow.users_model import Series, UsersModel

CONTRASTS = (2.0, 1.05)
"""K is multiplied or divided by the first of these, cell by cell, that the model can solve."""
ROUNDING = 1e-10
"""A change by less than this share of the largest value is none."""


def try_model(model: UsersModel, conductivities: Sequence[float], must_respond: bool) -> list[str]:
    """Notes on a trial with the facies' `conductivities`; an error if the model is of no use.

    With `must_respond`, a second run has to show that the results depend on K.
    """
    notes: list[str] = []
    model = model.on_own_cells()
    try:
        k, outputs = _first_solved(model, conductivities, notes)
        try:
            notes += _on_signs(model.observations, model.read(outputs, Properties(k, k)))
        except ForwardError as error:
            notes.append(f"In the trial run, {error.reason}. A member in which it does has failed.")
        if must_respond:
            _require_response(model, k, outputs)
    except TimedOut as error:
        notes.append(f"In a trial run, {error.reason}, so nothing is proven. Raise flow.timeout.")
    return notes


def _on_signs(readings: Observations, simulated: np.ndarray) -> Iterator[str]:
    """Notes on flows of the wrong sign. A stream gauge counts a gain as positive; we do not."""
    for target in dict.fromkeys(readings.target[readings.kind == "flow"]):
        own = (readings.kind == "flow") & (readings.target == target)
        if simulated[own] @ readings.value[own] < 0:
            yield (
                f"In the trial run, the flow '{target}' has the other sign than its readings. "
                "Check them: what a river gains, or a drain takes, is negative."
            )


def _candidates(
    model: UsersModel, conductivities: Sequence[float]
) -> Iterator[tuple[str, np.ndarray]]:
    """Whether a model converges depends on K, so one failure does not condemn it."""
    loaded = model.loaded
    if conductivities:
        mean = float(np.exp(np.mean(np.log(conductivities))))
        values = [mean]
        if len(set(conductivities)) > 1:
            values.append(max(conductivities))
        for value in values:
            yield f"K = {value:.3g} everywhere", np.full(loaded.grid.shape, value)
    yield "its own K", loaded.array(loaded.package("npf"), "K")


def _first_solved(
    model: UsersModel, conductivities: Sequence[float], notes: list[str]
) -> tuple[np.ndarray, dict[str, Series]]:
    failures = []
    for label, k in _candidates(model, conductivities):
        start = time.perf_counter()
        try:
            outputs = model.run(Properties(k, k))
        except TimedOut:
            raise
        except ForwardError as error:
            failures.append((label, error.reason.rstrip(".")))
            continue
        notes += [f"With {tried}, {reason}. Members may fail too." for tried, reason in failures]
        notes.append(
            f"{model.solver_name} ran the model in {time.perf_counter() - start:.2g} s, "
            f"with {label}."
        )
        return k, outputs
    tried = ", or with ".join(label for label, _ in failures)
    raise InputError(
        f"flow.model: {model.loaded.deck.folder} does not run with {tried}: {failures[-1][1]}. "
        "Run mf6 on the model, without CONTINUE, and mend what mfsim.lst reports."
    )


def _require_response(model: UsersModel, k: np.ndarray, outputs: dict[str, Series]) -> None:
    """Between fixed heads, one factor on all of K would change no head; hence a pattern."""
    folder, signs = model.loaded.deck.folder, stream(0, "trial").choice([-1, 1], k.shape)
    for contrast in CONTRASTS:
        changed = k * contrast**signs
        try:
            others = model.run(Properties(changed, changed))
        except TimedOut:
            raise
        except ForwardError as error:
            reason = error.reason.rstrip(".")
            continue
        if any(_differ(outputs[name].values, others[name].values) for name in outputs):
            return
        raise InputError(
            f"flow.model: the heads of {folder} do not change with K, so readings can say nothing "
            "of it. Check that water flows through cells whose head is not fixed."
        )
    raise InputError(
        f"flow.model: {folder} fails once K changes by {CONTRASTS[-1] - 1:.0%}: {reason}. An "
        "inversion changes it by far more. Give the solver (IMS) more iterations, or use NEWTON."
    )


def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    tolerance = ROUNDING * np.abs(np.nan_to_num(first)).max()
    if first.shape != second.shape:
        return True
    return not np.allclose(first, second, rtol=0, atol=tolerance, equal_nan=True)
