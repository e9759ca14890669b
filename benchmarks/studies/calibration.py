"""Whether ensembles are honest: `ensemble-inv trial` on truths that the simulator never made.

    python -m benchmarks.studies.calibration 16 100 --method population --truths 20
    python -m benchmarks.studies.calibration enpat --truths 10

A number is so many noisy heads on 60 x 60 cells of channels.py, with the sand's conductivity
unknown. 'enpat' is cases/enpat/job.toml, of whose image the trial withholds half for the truths.
The same command carries on, or adds truths. After a change to a method, use a new --out.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.measure import case_path
from benchmarks.studies.channels import images, steady_job
from tests.jobs import job_file

SIDE = 60
SAND = {"log_uniform": [2e-3, 5e-2]}


def with_heads(heads: int, method: str, folder: Path) -> list[object]:
    """Write the job and the image of truths, and return the command's arguments for them."""
    job = steady_job(SIDE, heads, {"name": method}).changed({"facies.1.conductivity": SAND})
    path = job_file(job, folder)
    np.save(folder / "truths.npy", images()[1])
    return [path, "--truth-image", folder / "truths.npy"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="+", choices=["16", "100", "enpat"])
    parser.add_argument("--method", default="population", help="For 16 and 100.")
    parser.add_argument("--truths", type=int, default=20)
    parser.add_argument("--out", type=Path, default=Path("results/calibration"))
    parser.epilog = "Other options, such as --workers, --set and --cost-only, go to the command."
    given, others = parser.parse_known_args()
    for case in given.cases:
        folder = given.out / (case if case == "enpat" else f"{given.method}-{case}")
        folder.mkdir(parents=True, exist_ok=True)
        if case == "enpat":
            job: list[object] = [case_path("enpat/job")]
        else:
            job = with_heads(int(case), given.method, folder / "job")
        print(f"\n{folder.name}\n", flush=True)
        words = ["trial", *job, "--out", folder / "trial", "--truths", given.truths, *others]
        if code := subprocess.call([sys.executable, "-m", "ensemble_inv", *map(str, words)]):
            raise SystemExit(code)


if __name__ == "__main__":
    main()
