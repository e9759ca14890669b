"""Count the vector instructions in each hot kernel's machine code (x86-64)."""

import re
from collections.abc import Iterator

import numba

from benchmarks.measure import Row
from ensemble_inv.flow import equations, multifrontal
from ensemble_inv.methods.enpat import search
from ensemble_inv.mps import levels, repair, scanning
from tests.jobs import small_job, solve

KERNELS = [levels.draw_nodes, repair.erase_foreign, scanning.sample_cells, equations._conduct]
KERNELS += [multifrontal._factor, multifrontal._substitute, search.rebuild]


def rows() -> Iterator[Row]:
    solve(small_job("enpat", {"method.rule": "paper"}))
    solve(small_job("hybrid"))
    for kernel in KERNELS:
        fresh = numba.njit(kernel.signatures[0], error_model="numpy")(
            kernel.py_func
        )  # a cached one shows no code
        wide = re.findall(r"(?m)^\s+(v\w+)\s.*%[yz]mm", fresh.inspect_asm(fresh.signatures[0]))
        arithmetic = sorted(
            {name for name in wide if not re.match("vmov|vp?broadcast|vextract", name)},
            key=wide.count,
        )
        yield Row(
            f"`{kernel.py_func.__name__}`",
            f"{len(wide)} wide instructions",
            "",
            ", ".join(arithmetic[-3:]),
            "",
        )
