"""ES-MDA (the package pyesmda) on ln K of our prior's members, with localisation.

Its members are no longer of two facies. Their misfit, heads and bulk conductivity are those of
their own ln K. For the Brier score, edges and dead ends, each cell is the nearer facies in ln K.
"""

import numpy as np
from covmats import CovViaDiagonal
from pyesmda import ESMDA, FixedLocalization, distances_to_weights_fifth_order

from benchmarks.studies.peers.contest import Result, problem_of
from ensemble_inv import Job
from ensemble_inv.core.aquifer import Aquifer
from ensemble_inv.core.streams import stream
from ensemble_inv.trials.scoring import Scorer

DEFAULTS = {
    "assimilations": 16,
    "radius": 30.0,  # of Gaspari and Cohn's taper, in metres; it reaches 0 at twice this
    "inflation_ratio": 0.6,  # from one assimilation to the next, so that the first steps are short
}


def invert(job: Job, name: str, budget: int, changes: dict) -> Result:
    problem, settings = problem_of(job), DEFAULTS | changes
    scorer, readings, grid = Scorer(problem), problem.observations, problem.grid
    codes, steps = problem.geology.codes, settings["assimilations"]
    levels = np.log([problem.facies.conductivities[code] for code in codes.tolist()])
    count = max(2, budget // (steps + 1))
    prior = [np.log(one.conductivity).ravel() for one in scorer.draw_prior(count).some(count)]

    def aquifer(logarithms: np.ndarray) -> Aquifer:
        nearest = np.abs(logarithms - levels[:, None]).argmin(axis=0)
        return Aquifer(codes[nearest].reshape(grid.shape), np.exp(logarithms).reshape(grid.shape))

    def forward(ensemble: np.ndarray) -> np.ndarray:
        runs = [scorer.physics.evaluate(aquifer(one), "ES-MDA") for one in ensemble.T]
        return np.transpose([run.solved.simulated for run in runs])

    def taper(x: np.ndarray, y: np.ndarray) -> FixedLocalization:
        distances = np.hypot(x.reshape(-1, 1) - readings.x, y.reshape(-1, 1) - readings.y)
        return FixedLocalization(distances_to_weights_fifth_order(distances, settings["radius"]))

    inflations = settings["inflation_ratio"] ** np.arange(steps)
    smoother = ESMDA(
        readings.value,
        np.transpose(prior),
        CovViaDiagonal(readings.sigma**2),
        forward,
        n_assimilations=steps,
        inversion_type="cholesky",
        cov_obs_inflation_factors=inflations * (1 / inflations).sum(),  # the inverses sum to 1
        C_DD_localization=taper(readings.x, readings.y),
        C_MD_localization=taper(*np.meshgrid(grid.centres("x"), grid.centres("y"))),
        m_bounds=np.tile([levels.min(), levels.max()], (grid.size, 1)),
        random_state=stream(problem.seed, "esmda"),
        batch_size=grid.size,
        is_parallel_analyse_step=False,
    )
    smoother.solve()
    return Result([aquifer(one) for one in smoother.m_posterior.T], {"settings": settings})
