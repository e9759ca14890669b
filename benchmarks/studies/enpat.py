"""EnPAT's pumping test on truths that its simulator never made. No truth is dropped.

Settings come as arguments: `python -m benchmarks.studies.enpat --image laloy --wells 25`.
"""

import argparse
import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.measure import case, located
from benchmarks.studies.truths import simulated
from ensemble_inv import Job, metrics, read_grid
from ensemble_inv.job.checking import check_job
from tests.jobs import solve

SIDE, SURE = 50, 0.95
SAND, SHALE = 10.0, 1e-3
CASE_WELLS = [(25.5, 40.5), (25.5, 25.5), (15.5, 10.5), (38.5, 12.5)]


def image_and_truths(name: str) -> tuple[np.ndarray, list[np.ndarray]]:
    """A training image, and crops of the rest of the same picture that do not overlap."""
    shared = located("ENSEMBLE_INV_SHARED")
    if name == "strebelle":
        picture = read_grid(shared / "data/ti_strebelle.sgems").values.squeeze()
        image, rest = picture[:, :150], picture[:, 150:]
    else:
        # Every second cell, so that a field holds several channels.
        picture = read_grid(shared / "cases/laloy/image.png").values.squeeze()[::2, ::2] > 0
        image, rest = picture[:300, :300], picture[400:, 400:]
    starts = [range(0, side - SIDE + 1, SIDE) for side in rest.shape]
    crops = [rest[y : y + SIDE, x : x + SIDE].astype(int) for y, x in itertools.product(*starts)]
    order = np.random.default_rng(0).permutation(len(crops))
    return image.astype(int), [crops[at] for at in order]


def jobs(options: argparse.Namespace) -> Iterator[Job]:
    image, truths = image_and_truths(options.image)
    changes = {"geology.training_image": image, "method.members": options.members}
    job = case("enpat/job", changes | {"method.rule": options.rule})
    wells = CASE_WELLS
    if options.wells != len(CASE_WELLS):
        along = round(options.wells**0.5)
        wells = list(itertools.product((np.arange(along) + 0.5) * SIDE // along + 0.5, repeat=2))
    times = np.unique(check_job(job).observations.time)
    rows = [(f"W{at}", x, y, time) for time in times for at, (x, y) in enumerate(wells)]
    table = pd.DataFrame(rows, columns=["name", "x", "y", "time"]).assign(value=0.0)
    table = table.assign(sigma=options.noise) if options.noise else table
    problem = check_job(job.changed({"observations.0.file": table}))
    for number, truth in enumerate(truths[: options.truths]):
        noise = np.random.default_rng(number).normal(0, options.noise, len(table))
        readings = table.assign(value=(simulated(problem, truth[None]) + noise).round(6))
        own = {"observations.0.file": readings, "reference": {"facies": truth}, "seed": number}
        yield job.changed(own)


def geology(fields: np.ndarray) -> np.ndarray:
    """The mean edge length, dead ends, and bulk conductivity along x."""

    def measures(field: np.ndarray) -> list[float]:
        bulk = metrics.bulk_conductivity(np.where(field, SAND, SHALE), "x")
        return [metrics.edge_length(field), metrics.count_dead_ends(field, 1), bulk]

    return np.mean([measures(field) for field in fields[:: 1 + len(fields) // 60]], axis=0)


def scores(job: Job) -> dict[str, float]:
    problem, results, conclusion = solve(job)
    truth, summary = problem.reference, conclusion.summary
    fields, prior = results["posterior"].read("facies"), results["prior"].read("facies")
    error, prior_error = fields.mean(axis=0) - truth, prior.mean(axis=0) - truth
    found = {
        "well in sand": truth[0, 25, 25],
        "Brier": np.mean(error**2),
        "variance": fields.var(axis=0).mean(),
        "Brier / prior's": np.mean(error**2) / np.mean(prior_error**2),
        "sure and wrong %": 100 * np.mean(np.abs(error) > SURE),
        "worth": summary.get("effective_sample_size", np.nan),
        "warned": len(conclusion.warnings) > 0,
        "RMSE": summary["assimilated_error"],
        "prior's RMSE": summary["prior"]["assimilated_error"],
        "forecast RMSE": summary["forecast_error"],
    }
    for owner, own in (("", fields), (": prior", prior), (": truth", truth[None])):
        names = (f"{name}{owner}" for name in ("edges", "dead ends", "bulk K"))
        found |= dict(zip(names, geology(own), strict=True))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--image", choices=["strebelle", "laloy"], default="strebelle")
    parser.add_argument("--rule", choices=["checked", "paper"], default="checked")
    parser.add_argument("--truths", type=int, default=10)
    parser.add_argument("--members", type=int, default=500)
    parser.add_argument("--wells", type=int, default=4, help="4 as in the case, or a square")
    parser.add_argument("--noise", type=float, default=0.0, help="in metres, and given as sigma")
    rows = []
    for job in jobs(parser.parse_args()):
        rows.append(scores(job))
        print(*(f"{value:.3g}" for value in rows[-1].values()), flush=True)
    study = pd.DataFrame(rows).astype(float)
    study.loc["mean"] = study.mean()
    print(study.T.to_string(float_format="{:.3g}".format))
