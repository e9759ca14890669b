"""PoPEx 1.4 (the package popex, by Jäggli, Straubhaar and Renard), with our simulator and solver.

Its own loop, conditioning and weights are used. The prior's probabilities cost no flow run.
"""

import contextlib
import copy
import io
import itertools
import tempfile
import warnings
from types import SimpleNamespace
from unittest import mock

import numpy as np
from popex import algorithm, isampl, utils
from popex.popex_objects import CatParam, PoPEx, Problem

from benchmarks.studies.peers.contest import Result, problem_of
from ensemble_inv import Job
from ensemble_inv.core.streams import stream

MEMBERS = 200
DEFAULTS = {
    "ncmax": 20,  # its default: the most cells that a model is conditioned on
    "n_prior": 500,
    "learning_weights": "exp_sqrt_log",  # the exact likelihood leaves one model to learn from
    "nw_min": 20,  # the least effective size of the weights for predictions
}


def invert(job: Job, name: str, budget: int, changes: dict) -> Result:
    problem, settings = problem_of(job), DEFAULTS | changes
    geology, seed = problem.geology, problem.seed
    physics, fields = problem.physics(geology.codes), {}
    categories = [[(code - 0.5, code + 0.5)] for code in geology.codes.tolist()]
    calls = itertools.count()

    def generate(cells, values, number):
        field, unknown = geology.blank.copy(), geology.active & ~geology.hard
        if cells[0] is not None and values[0] is not None:  # no borehole: there it learns nothing
            field.ravel()[cells[0]], unknown.ravel()[cells[0]] = values[0], False
        fields[number] = geology.fill(field, unknown, 0, stream(seed, "popex", next(calls)))
        return (CatParam("int8", fields[number].ravel(), categories),)

    def aquifer(number):
        return physics.aquifer({"facies": fields[number]}, seed)

    posed = Problem(
        generate,
        lambda model, number: -physics.evaluate(aquifer(number), "PoPEx").solved.misfit / 2,
        lambda: ((None,), (None,)),
        meth_w_hd={"name": settings["learning_weights"]},
        seed=seed,
    )
    with tempfile.TemporaryDirectory() as folder, _shimmed() as saved:
        options = {"ncmax": (settings["ncmax"],), "n_prior": settings["n_prior"]}
        algorithm.run_popex_mp(posed, folder, None, nmax=budget, **options)
        sample = next(one for one in saved if isinstance(one, PoPEx))
        exact = utils.compute_w_pred(sample)
        weights = _for_predictions(sample, settings["nw_min"])
    # Systematic resampling, since the scores take members of equal weight.
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(MEMBERS) + 0.5) / MEMBERS)
    extras = {
        "effective_size": isampl.ne(weights),
        "exact_effective_size": isampl.ne(exact),
        "settings": settings,
    }
    return Result([aquifer(number) for number in chosen], extras)


def _for_predictions(sample: PoPEx, least_size: int) -> np.ndarray:
    """Its 'soft' weights, with the errors widened just enough to keep that effective size.

    Its own search for that factor stalls where the size is flat at 1, so this one steps through.
    """
    for factor in np.geomspace(1, 1000, 140):
        weights = utils.compute_w_pred(sample, meth={"name": "soft", "fsigma": factor})
        if isampl.ne(weights) >= least_size:
            break
    return weights


class _InlinePool(contextlib.AbstractContextManager):
    """PoPEx would fork a process for each model, which takes longer than our model does."""

    def __init__(self, *arguments, **keywords):
        pass

    def __exit__(self, *exception):
        return None

    def apply_async(self, function, arguments):
        result = function(*arguments)
        return SimpleNamespace(ready=lambda: True, get=lambda: result)

    def starmap(self, function, each):
        return list(itertools.starmap(function, each))


@contextlib.contextmanager
def _shimmed():
    """Mend what fails, and skip its logs and copies. Gives a list of what it would have pickled."""
    saved, generate_hd = [], utils.generate_hd

    def guarded(sample, method, counts, divergence, *maps):
        is_flat = not divergence[0].param_val.any()  # at the start; it cannot draw from that
        return generate_hd(sample, method, (0,) if is_flat else counts, divergence, *maps)

    def nothing(*arguments):
        pass

    with (
        mock.patch.multiple(
            algorithm,
            multiprocessing=SimpleNamespace(Pool=_InlinePool),
            pickle=SimpleNamespace(dump=lambda value, file: saved.append(value)),
            deepcopy=lambda one: one if isinstance(one, PoPEx | Problem) else copy.deepcopy(one),
            _write_run_sum=nothing,
        ),
        mock.patch.multiple(
            utils,
            create=True,
            generate_hd=guarded,
            write_hd_info=nothing,
            write_run_info=nothing,
            int=lambda value: int(np.asarray(value).item()),  # NumPy 2.4 refuses int([3])
        ),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        yield saved
