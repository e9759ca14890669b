"""Which of an earlier run's unknown numbers a forecast takes over, member by member."""

from typing import Any

from ensemble_inv.job.model import Job
from ensemble_inv.job.tables.earlier_run import StoredUnknown
from ensemble_inv.job.text.keys import as_tables
from ensemble_inv.job.text.naming import find_keys

_AQUIFER_KEYS = ("specific_storage", "specific_yield", "porosity")
"""The numbers of [flow] that describe the aquifer, and not a stress on it."""


def inherit(job: Job, earlier: list[StoredUnknown], notes: list[str]) -> tuple[Job, dict[str, int]]:
    """The job with the priors that it takes over; and by key, their columns in the earlier run.

    What belongs to the aquifer always goes with its member: its field fits the readings only with
    those values. A stress goes with it unless the job changes that stress, as a scenario does.
    """
    columns = {}
    for column, unknown in enumerate(earlier):
        job = _with_multiplier(job, unknown, notes)
        key, given = _counterpart(job, unknown, earlier)
        if key is not None and given == unknown.prior:
            columns[key] = column
        elif unknown.identity[0] == "observations" or "variogram" in unknown.identity:
            continue  # these shaped the members, and a forecast does not need them
        elif key is not None and _belongs_to_aquifer(unknown.identity, given):
            job, columns[key] = job.changed({key: unknown.prior}), column
            if given is not None:
                notes.append(f"{key} is not used: each member keeps its own {unknown.label}.")
        elif given is None:
            notes.append(f"The members' own {unknown.label} is not used: this job has none.")
        else:
            notes.append(
                f"{key} replaces the members' own {unknown.label}. To keep theirs, give it the "
                "prior that it had in their run."
            )
    return job, columns


def _counterpart(
    job: Job, unknown: StoredUnknown, earlier: list[StoredUnknown]
) -> tuple[str | None, Any]:
    """Its key in this job, and what is given there. Tables that share a name count in order."""
    found = list(find_keys(as_tables(job), unknown.identity).items())
    is_alone = sum(other.identity == unknown.identity for other in earlier) == 1
    same = [(key, given) for key, given in found if given == unknown.prior]
    if is_alone and len(same) == 1:  # wherever it has been moved to
        return same[0]
    return found[unknown.occurrence] if unknown.occurrence < len(found) else (None, None)


def _belongs_to_aquifer(identity: list[str], given: Any) -> bool:
    if identity[0] == "facies":
        return True
    # A multiplier is known as "rch" if it scales a stress, and as "npf k" if it scales an array.
    is_array = identity[1] == "multiplier" and " " in identity[2]
    return given is not None and (is_array or identity[1] in _AQUIFER_KEYS)


def _with_multiplier(job: Job, unknown: StoredUnknown, notes: list[str]) -> Job:
    """A model whose multiplier is left out would run with a factor of 1, unseen."""
    tables = as_tables(job)
    if unknown.identity[1] != "multiplier" or "model" not in tables.get("flow", {}):
        return job
    if find_keys(tables, unknown.identity):
        return job
    notes.append(f"Each member keeps its own {unknown.label}, on top of this job's multipliers.")
    multiplier = dict(zip(("package", "array"), unknown.identity[2].split(), strict=False))
    listed = [*tables["flow"].get("multiplier", []), multiplier | {"factor": unknown.prior}]
    return job.changed({"flow.multiplier": listed})
