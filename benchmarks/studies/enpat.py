"""EnPAT on the given reference, on it with other seeds, and on five more references."""

from benchmarks.measure import case
from benchmarks.studies.truths import in_parallel, with_new_truth
from tests.jobs import solve


def line(task: tuple[int, int]) -> str:
    reference, seed = task
    job = case("enpat/job", {"seed": seed})
    summary = solve(with_new_truth(job, reference, tame=50) if reference else job)[2].summary
    prior = summary["prior"]
    falls = " | ".join(f"{1 - summary[name] / prior[name]:.0%}" for name in ("aae", "aes"))
    name = reference or f"given, seed {seed}"
    bodies = f"{summary['bodies']:.1f} ({prior['bodies']:.1f})"
    return f"| {name} | {falls} | {summary['forecast_error']:.2f} | {bodies} |"


if __name__ == "__main__":
    print(*in_parallel(line, [(0, 1), (0, 2), (0, 3), *((n, 1) for n in range(1, 6))]), sep="\n")
