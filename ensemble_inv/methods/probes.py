"""When nothing fits: which readings are out of reach, and which number is likeliest to blame.

Each suspect number is nudged in a few of the best aquifers, at one flow run each. The one whose
effect on the readings looks most like the residuals is named.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.core.observations import Observations
from ensemble_inv.methods.members import unstack
from ensemble_inv.methods.physics import Physics
from ensemble_inv.methods.stages import Batch, Conclusion, MemberStage, Results, Table
from ensemble_inv.methods.statistics import counted, evenly_spaced

AQUIFERS = 4
"""How many members each suspect is nudged in."""
NUDGE = 1.25
"""The factor on a suspect. A head is raised by 1 instead: its effect is linear."""
TELLING_SHARE = 0.5
"""Of the misfit, what a cause must explain to be named."""
MOST_NAMED = 6
RATE_DISCOUNT = 0.9
"""The factor on the share that a well's rate explains, when causes are ranked."""
SLIGHT_EXCESS = 1.05
"""Nobody knows an error to within this factor."""
PLAIN_EXCESS = 1.5
"""Residuals of this many errors are more than noise, or a short run, would leave."""
WRONG_SIGN = (
    "The likely cause is a sign: the readings show the opposite of what the model's wells do. A "
    "negative rate extracts, and a drawdown is positive where the head falls."
)
WRONG_FLOW_SIGN = (
    "The likely cause is a sign: the flows that are read run against the model's. A flow is "
    "positive into the aquifer, so what a river gains, or a drain takes, is negative."
)


class Suspect(NamedTuple):
    """A number of the job that may be wrong."""

    key: str
    label: str
    value: float
    is_unknown: bool = False
    is_level: bool = False
    """Whether it is a head."""
    scales_cells: bool = False
    """Whether it is the conductivity of the cells that have `code`, or with no code of all."""
    code: int | None = None

    def nudged(self, aquifer: Aquifer) -> Aquifer:
        if self.scales_cells:
            own = True if self.code is None else aquifer.field == self.code
            return aquifer._replace(conductivity=aquifer.conductivity * np.where(own, NUDGE, 1))
        value = aquifer.parameters.get(self.key, self.value)
        value = value + 1 if self.is_level else value * NUDGE
        return aquifer._replace(parameters={**aquifer.parameters, self.key: value})


class _Cause(NamedTuple):
    share: float
    """Of the misfit, what it explains."""
    key: str
    label: str
    sentence: str


def probe_stage(
    physics: Physics, seed: int, members: Table, suspects: Sequence[Suspect], version: str
) -> MemberStage:
    """The stage 'probes': the readings of each chosen member, with each suspect nudged."""
    chosen = _chosen(members) if suspects else np.arange(0)

    def compute(probes: np.ndarray) -> Batch:
        simulated = np.empty((len(probes), max(1, len(physics.observations))))
        for at, probe in enumerate(probes.tolist()):
            suspect, member = divmod(probe, len(chosen))
            names = [name for name in members.columns if name != "head"]
            aquifer = physics.aquifer(unstack(members, chosen[[member]], names)[0], seed)
            simulated[at] = physics.evaluate(suspects[suspect].nudged(aquifer), "").solved.simulated
        return Batch({"simulated": simulated}, forward_runs=len(probes))

    count = len(suspects) * len(chosen)
    return MemberStage("probes", "Looking for the cause", count, compute, version=version)


def _chosen(members: Table) -> np.ndarray:
    """Solved members, evenly spaced, so that they come from different chains or islands."""
    return evenly_spaced(np.flatnonzero(np.isfinite(members.read("misfit"))), AQUIFERS)


def diagnose(
    conclusion: Conclusion,
    physics: Physics,
    members: Table,
    results: Results,
    suspects: Sequence[Suspect],
) -> None:
    """Add warnings on why the readings are not fitted. `members` are the nearest to a fit."""
    if not len(chosen := _chosen(members)):
        return
    readings = physics.observations
    misfit = np.median(members.read("misfit", chosen))
    count = readings.weight[readings.fitted].sum()
    if physics.likelihood.expected_misfit() < misfit < SLIGHT_EXCESS**2 * count:
        conclusion.summary["likely_cause"] = "sigma"
        conclusion.warnings.append(
            f"Errors {np.sqrt(misfit / count) - 1:.1%} larger would explain the misfit, and so "
            "many readings show even that. Give sigma, or a logger's jitter, a prior."
        )
        return
    errors = physics.likelihood.total_errors(physics.parameters_of(members, chosen[:1])[0])
    simulated = members.read("simulated", chosen)
    low, high = _range(results["prior"])
    outside = _out_of_reach(readings, errors, np.vstack([low, high, simulated]))
    conclusion.summary["outside_prior"] = [readings.describe(row) for row in outside[:100]]
    if len(outside):
        conclusion.warnings.append(
            _name_readings(readings, outside, low, high, len(results["prior"]))
        )
    scale = np.sqrt(readings.weight) / errors * readings.fitted
    residuals = (readings.value - simulated) * scale
    effects = {}
    if len(probes := results["probes"]):
        nudged = probes.read("simulated").reshape(len(suspects), *simulated.shape)
        effects = dict(zip(suspects, np.nan_to_num(nudged - simulated) * scale, strict=True))
    if found := _likely_cause(readings, residuals, effects, scale, simulated):
        key, sentence = found
        conclusion.summary["likely_cause"] = key
        conclusion.warnings.append(sentence)


def _out_of_reach(readings: Observations, errors: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """Readings over two errors beyond every row of `reached`, worst first."""
    low, high = np.fmin.reduce(reached), np.fmax.reduce(reached)
    beyond = np.maximum(low - readings.value, readings.value - high) / errors * readings.fitted
    return np.argsort(-beyond, kind="stable")[: np.count_nonzero(beyond > 2)]


def _range(prior: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's least and greatest value among the members that were solved."""
    low: Any = np.nan
    high: Any = np.nan
    for block in prior.blocks("simulated"):
        low, high = np.fmin(low, np.fmin.reduce(block)), np.fmax(high, np.fmax.reduce(block))
    return low, high


def _name_readings(
    readings: Observations, outside: np.ndarray, low: np.ndarray, high: np.ndarray, members: int
) -> str:
    """`low` and `high` are the range of so many `members` of the prior."""
    _, firsts = np.unique(readings.name[outside].astype(str), return_index=True)
    named = [
        f"{readings.describe(row)} ({readings.value[row]:.5g}; the prior gives {low[row]:.5g} to "
        f"{high[row]:.5g})"
        for row in outside[np.sort(firsts)][:MOST_NAMED]
    ]
    more = f", and {len(outside) - len(named)} more" if len(outside) > len(named) else ""
    verb = "lies" if len(outside) == 1 else "lie"
    return (
        f"{counted(len(outside), 'reading')} {verb} outside all that {members} members of the "
        f"prior give: {', '.join(named)}{more}."
    )


def _likely_cause(
    readings: Observations,
    residuals: np.ndarray,
    effects: dict[Suspect, np.ndarray],
    scale: np.ndarray,
    simulated: np.ndarray,
) -> tuple[str, str] | None:
    """A key for scripts, and a sentence. Arrays are ``(aquifer, reading)``, in errors."""
    total = float((residuals**2).sum())
    is_drawdown = (readings.kind == "drawdown") & readings.fitted
    if (simulated * readings.value)[:, is_drawdown].sum() < 0:
        return "sign", WRONG_SIGN
    is_flow = (readings.kind == "flow") & readings.fitted
    if (simulated * readings.value * scale**2)[:, is_flow].sum() < 0:
        return "sign", WRONG_FLOW_SIGN
    # The unknown numbers have made up for part of a wrong one, and would move back with it.
    free = [effect for suspect, effect in effects.items() if suspect.is_unknown]
    datum = np.broadcast_to(scale * (readings.kind == "head"), residuals.shape)
    # Alone too: an unknown conductivity acts just as a rate does, but can never reverse it.
    if any(_asks_to_reverse_a_rate(residuals, effects, datum, others) for others in (free, [])):
        return "sign", WRONG_SIGN
    causes = []
    for suspect, effect in effects.items():
        size, share = _regress(residuals, effect, [] if suspect.is_unknown else free)
        sentence = _about_suspect(suspect, size, share)
        causes.append(_Cause(share, suspect.key, suspect.label, sentence))
    # An unknown number is judged alone, so the datum may be too.
    fits = [_regress(residuals, datum, others) for others in (free, [])]
    size, share = max(fits, key=lambda fit: fit[1])
    causes.append(_Cause(share, "datum", "datum", _about_datum(size, share)))
    likeliest = max(causes, key=_plausibility)
    if likeliest.share >= TELLING_SHARE:
        alone = {one.key: _regress(residuals, effect, [])[1] for one, effect in effects.items()}
        others = [
            one._replace(share=max(one.share, alone.get(one.key, 0)))
            for one in causes
            if one is not likeliest
        ]
        return likeliest.key, likeliest.sentence + _about_rivals(likeliest, others)
    worst = int((residuals**2).sum(axis=0).argmax())
    if (residuals[:, worst] ** 2).sum() >= TELLING_SHARE * total and len(readings) > 3:
        return "reading", (
            f"Most of the misfit is one reading's: {readings.describe(worst)} is "
            f"{readings.value[worst]:.5g}, and the best aquifers give about "
            f"{np.median(simulated[:, worst]):.5g}. Check its value, its place and its sigma."
        )
    excess = np.sqrt(total / len(residuals) / readings.weight[readings.fitted].sum())
    if excess < PLAIN_EXCESS:  # the errors cover it, or nearly
        return None
    known = [one.key for one in effects if one.code is not None and not one.is_unknown]
    doubt = ""
    if known:
        doubt = f" Or a conductivity is far off: try a prior for {' and '.join(known)}."
    return "sigma", (
        "No one conductivity, boundary or rate explains half the misfit. The residuals are "
        f"{excess:.2g} times the errors, so sigma may be too small: it must cover what the model "
        f"lacks as well as the instrument.{doubt}"
    )


def _asks_to_reverse_a_rate(
    residuals: np.ndarray,
    effects: dict[Suspect, np.ndarray],
    datum: np.ndarray,
    free: list[np.ndarray],
) -> bool:
    """Whether half a rate or more, the other way, explains the misfit better than any level."""
    levels = [datum, *(effect for suspect, effect in effects.items() if suspect.is_level)]
    least = max(TELLING_SHARE, *(_regress(residuals, level, free)[1] for level in levels))
    rates = [effect for suspect, effect in effects.items() if ".rate" in suspect.key]
    fits = [_regress(residuals, effect, free) for effect in rates]
    # A fit asks for the rate times 1 + size * (NUDGE - 1), which must be under -0.5.
    return any(share >= least and size * (NUDGE - 1) < -1.5 for size, share in fits)


def _plausibility(cause: _Cause) -> float:
    """A wrong rate can look just like a wrong conductivity, and a rate is usually measured."""
    return cause.share * (RATE_DISCOUNT if ".rate" in cause.key else 1)


def _regress(
    residuals: np.ndarray, effect: np.ndarray, free: list[np.ndarray]
) -> tuple[float, float]:
    """The multiple of an effect that best cancels the residuals, with any of the `free` ones.

    Also the share of the misfit that it cancels beyond what those do alone.
    """

    def fit(effects: list[np.ndarray]) -> tuple[np.ndarray, float]:
        columns = np.reshape(effects, (len(effects), residuals.size)).T
        sizes = np.linalg.lstsq(columns, residuals.ravel(), rcond=1e-8)[0]
        return sizes, float(((residuals.ravel() - columns @ sizes) ** 2).sum())

    sizes, left = fit([effect, *free])
    return float(sizes[0]), (fit(free)[1] - left) / float((residuals**2).sum())


def _about_suspect(suspect: Suspect, size: float, share: float) -> str:
    value = suspect.value
    if suspect.is_level:
        change = f"about {abs(size):.2g} {'higher' if size > 0 else 'lower'}"
        prior = f"normal = [{value:g}, {abs(size):.2g}]"
    elif value < 0:
        change = "larger in size" if size > 0 else "smaller in size"
        prior = f"uniform = [{value * 2:.3g}, {value / 2:.3g}]"
    else:
        change = "higher" if size > 0 else "lower"
        prior = f"log_uniform = [{value / 10:.3g}, {value * 10:.3g}]"
    fix = f"Check it, or make it unknown: {suspect.key} = {{ {prior} }}."
    if suspect.is_unknown:
        fix = f"Check the prior of {suspect.key}."
    elif suspect.scales_cells and suspect.code is None:
        fix = f"Check the values and the unit of {suspect.key}."
    return (
        f"The likely cause is the {suspect.label}. The readings ask for it to be {change}, which "
        f"would remove {share:.0%} of the misfit. {fix}"
    )


def _about_rivals(likeliest: _Cause, others: list[_Cause]) -> str:
    """Those that explain half as much of the misfit or more, and leave at most twice as much."""
    least = max(likeliest.share / 2, 1 - 2 * (1 - likeliest.share))
    rivals = sorted((one for one in others if one.share >= least), reverse=True)[:MOST_NAMED]
    named = ", ".join(f"the {one.label} ({one.share:.0%})" for one in rivals)
    return f" The readings hardly tell it from these, so check them too: {named}." if named else ""


def _about_datum(size: float, share: float) -> str:
    return (
        f"The likely cause is the level of the boundaries: the measured heads lie about "
        f"{abs(size):.2g} {'above' if size > 0 else 'below'} the model's, which is {share:.0%} of "
        "the misfit. Check that both use the same datum, or give the boundaries' heads priors."
    )
