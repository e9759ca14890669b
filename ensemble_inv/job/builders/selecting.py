"""Which test each reading belongs to, and which readings are held out."""

import numpy as np

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.core.observations import Observations
from ensemble_inv.io import Table
from ensemble_inv.io.columns import exact
from ensemble_inv.job.tables.flow import FlowTable
from ensemble_inv.job.tables.observations import ObservationTable


def tests_of_rows(
    given: ObservationTable, key: str, table: Table, flow: FlowTable | None
) -> np.ndarray:
    """Each row's test, spelt as in [flow]. If that lists none, a test is only a label."""
    written = [own or given.test or "" for own in table.text(table.find("test"))]
    declared = {exact(test.name): test.name for test in flow.test} if flow is not None else {}
    if not declared:
        if flow is not None and flow.function is None:
            if given.test is not None:
                raise InputError(
                    f"{key}.test: [flow] has no tests. Add [[flow.test]], or remove it."
                )
            if len(names := set(written)) > 1:
                table.notes.append(
                    f"{table.title} names {len(names)} tests, and [flow] has no [[flow.test]]: all "
                    "its rows are compared with the same flow run."
                )
        return np.array(written, object)
    if given.test is not None and exact(given.test) not in declared:
        known = suggest(given.test, declared.values())
        raise InputError(f"{key}.test: there is no [[flow.test]] named '{given.test}'. {known}")
    if len(declared) == 1:
        declared[""] = next(iter(declared.values()))
    spelt = {name: declared.get(exact(name)) for name in dict.fromkeys(written)}
    if undeclared := [name for name in spelt if spelt[name] is None]:
        name = undeclared[0]
        where, known = table.where(written.index(name)), suggest(name, declared.values())
        if name:
            raise InputError(
                f"{where}: flow.test has no test named '{name}'. Correct it, or add that "
                f"[[flow.test]]. {known}"
            )
        raise InputError(
            f"{where}: this reading names no test. Add a column 'test', or set {key}.test. {known}"
        )
    return np.array([spelt[name] for name in written], object)


def held_out_rows(given: ObservationTable, key: str, readings: Observations) -> np.ndarray:
    """True for the readings that the table's `hold_out` picks."""
    rule = given.hold_out
    if isinstance(rule, bool):
        return np.full(len(readings), rule)
    chosen = np.ones(len(readings), bool)
    for role, wanted in (("test", rule.test), ("name", rule.name)):
        if wanted is None:
            continue
        column = other = getattr(readings, role)
        if role == "name" and given.kind == "head_difference":
            other = readings.target  # a difference tells of both its wells
        present = {exact(name) for name in {*column, *other}}
        if absent := [name for name in wanted if exact(name) not in present]:
            name = absent[0]
            known = suggest(name, filter(None, dict.fromkeys(column))) or f"Add a column '{role}'."
            raise InputError(
                f"{key}.hold_out.{role}: no reading of this table has the {role} '{name}'. {known}"
            )
        picked = set(map(exact, wanted))
        chosen &= [bool(picked & set(map(exact, pair))) for pair in zip(column, other, strict=True)]
    if rule.after is not None:
        chosen &= readings.time > rule.after
    if not chosen.any():
        times = readings.time[~np.isnan(readings.time)]
        last = f"the last is at time {times.max():g}" if len(times) else "none has a time"
        raise InputError(f"{key}.hold_out picks no reading ({last}). Widen it, or remove it.")
    return chosen
