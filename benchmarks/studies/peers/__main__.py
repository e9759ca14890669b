"""Our methods beside PoPEx and ES-MDA. The peers need: pip install ".[peers]"

    python -m benchmarks.studies.peers popex esmda --truths 5 --budget 4000
    python -m benchmarks.studies.peers population bmw enpat --truths 5 --budget 4000

Each run's scores are kept in --out, and the table has every method that is there. With no method,
it only prints the table. After a change to a method, run it with --again.
"""

import argparse
import importlib
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.studies.peers import contest, table
from ensemble_inv.job.text.keys import parse_assignments
from ensemble_inv.store.files import Files
from ensemble_inv.trials.scoring import SOLVED_MEMBERS, Ensemble, Scorer
from ensemble_inv.trials.truths import stored_truth

MODULES = {
    "population": "ours",
    "bmw": "ours",
    "enpat": "ours",
    "popex": "with_popex",
    "esmda": "with_esmda",
}


def module_of(method: str):
    try:
        return importlib.import_module(f"benchmarks.studies.peers.{MODULES[method]}")
    except ModuleNotFoundError as error:
        raise SystemExit(f'{method} needs {error.name}: pip install ".[peers]"') from None


def run(method: str, number: int, budget: int, changes: dict, out: Path) -> dict:
    invert, meter = module_of(method).invert, contest.Meter()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        job = contest.truths().job(number, Path(scratch))
        start = time.process_time()
        with meter.watching():
            members, extras = invert(job, method, budget, changes)
        seconds, problem = time.process_time() - start, contest.problem_of(job)
        scorer, ensemble = Scorer(problem), Ensemble.of(members)
        truth, prior = stored_truth(problem, scorer.physics), scorer.draw_prior(SOLVED_MEMBERS)
        scores = scorer.score(truth, ensemble, prior) | extras
        if members:
            solved = [scorer.physics.evaluate(one, "") for one in ensemble.some(SOLVED_MEMBERS)]
            scores["median_misfit"] = np.median([one.solved.misfit for one in solved])
    scores |= {"flow_runs": meter.flow_runs, "records": meter.records, "seconds": seconds}
    scores["asked_for"] = budget
    Files(out).write_json(f"{method}/{number:03d}.json", {"truth": number} | scores)
    print(f"{method}, truth {number}: {meter.flow_runs:,} flow runs, {seconds:.0f} s", flush=True)
    return scores


def run_first(method: str, budget: int, changes: dict, out: Path) -> dict:
    """An adaptive method misjudges its flow runs. Truth 0 shows how many to ask it for."""
    scores = run(method, 0, budget, changes, out)
    if table.is_off_budget(scores["flow_runs"], budget):
        scores = run(method, 0, round(budget**2 / scores["flow_runs"]), changes, out)
    return scores


def stored(out: Path, truths: int) -> dict[str, dict[int, dict]]:
    files, found = Files(out), {}
    for method in MODULES:
        own = {one: files.read_json(f"{method}/{one:03d}.json") for one in range(truths)}
        if any(own.values()):
            found[method] = {number: scores for number, scores in own.items() if scores}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("methods", nargs="*", help=", ".join(MODULES))
    parser.add_argument("--truths", type=int, default=5)
    parser.add_argument("--budget", type=int, default=4000, help="Flow runs for one truth.")
    parser.add_argument("--out", type=Path, default=Path("results/peers"))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--again", action="store_true", help="Replace these methods' scores.")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="For one method: a key of the job, or of a peer's DEFAULTS.",
    )
    given = parser.parse_args()
    changes, out = parse_assignments(given.set), given.out / f"{given.budget}-runs"
    if changes and len(given.methods) != 1:
        parser.error("--set is for one method at a time")
    found = stored(out, given.truths)
    for method in given.methods:
        if method not in MODULES:
            parser.error(f"'{method}' is not among {', '.join(MODULES)}")
        known = getattr(module_of(method), "DEFAULTS", changes)
        if not changes.keys() <= known.keys():
            parser.error(f"--set: {method} takes {', '.join(known)}")
        if changes and method in found and not given.again:
            parser.error(f"{method} has scores in {out}. Add --again, or name another --out")
        if given.again:
            Files(out).remove(method)
            found.pop(method, None)
    with ProcessPoolExecutor(given.workers) as pool:
        new = [method for method in given.methods if 0 not in found.get(method, ())]
        firsts = {one: pool.submit(run_first, one, given.budget, changes, out) for one in new}
        futures = []
        for method in given.methods:
            first = firsts[method].result() if method in firsts else found[method][0]
            futures += [
                pool.submit(run, method, number, first["asked_for"], changes, out)
                for number in range(1, given.truths)
                if number not in found.get(method, ())
            ]
        for future in futures:
            future.result()
    if found := stored(out, given.truths):
        print("", *table.lines(found, given.budget), sep="\n")


if __name__ == "__main__":
    main()
