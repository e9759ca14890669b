"""Write the inputs of every example here. Each truth is a generated field that no job trains on."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from scipy.spatial import distance_matrix

from ensemble_inv import Grid, Job, metrics
from ensemble_inv.flow import FlowModel
from ensemble_inv.mps import channel_image

HERE = Path(__file__).parent
CHANNELS = {"width": 6, "wavelength": 70, "amplitude": 10}
SIDES = [{"side": "west", "head": 12.0}, {"side": "east", "head": 10.0}]


def save(folders: list[str], **files: np.ndarray | pd.DataFrame) -> None:
    for folder in folders:
        for name, content in files.items():
            path = HERE / folder / name
            if isinstance(content, pd.DataFrame):
                content.to_csv(path.with_suffix(".csv"), index=False)
            elif content.ndim == 3 or content.dtype.kind == "f":
                np.savez_compressed(path.with_suffix(".npz"), content)
            else:
                picture = Image.fromarray(content[::-1].astype(np.uint8))
                picture.putpalette([77, 90, 106, 240, 199, 94, 217, 118, 74])
                picture.save(path.with_suffix(".png"))


def truth(shape: tuple[int, int], sand_at: tuple[int, int] | None = None) -> np.ndarray:
    fields = (channel_image(shape, seed=seed, **CHANNELS) for seed in range(100, 1000))
    return next(field for field in fields if sand_at is None or field[sand_at])


def wells_at(rows: np.ndarray, columns: np.ndarray, first: str = "B1") -> pd.DataFrame:
    names = [f"B{at + (first == 'B1')}" for at in range(len(rows))]
    return pd.DataFrame({"name": [first, *names[1:]], "x": columns * 10 + 5, "y": rows * 10 + 5})


def model(field: np.ndarray, **flow: object) -> tuple[np.ndarray, np.ndarray]:
    flow_model = FlowModel(Grid(*field.shape[::-1], dx=10, dy=10, dz=10), **flow)
    return flow_model.times, flow_model.heads(np.where(field, 20.0, 0.05))[:, 0]


def steady_site(image: np.ndarray, rng: np.random.Generator) -> None:
    field = truth((80, 80), (39, 40))
    bodies = metrics.label_bodies(field)
    linked = [rng.choice(np.flatnonzero(bodies[:, x] == bodies[39, 40])) for x in (14, 66)]
    rows = np.r_[39, linked, np.repeat([12, 32, 66], 3) + rng.integers(-5, 6, 9)]
    columns = np.r_[40, 14, 66, np.tile([22, 48, 60], 3) + rng.integers(-8, 9, 9)]
    heads = model(field, fixed_head=SIDES, well=[{"x": 405, "y": 395, "rate": -200}])[1][0]
    wells, noise = wells_at(rows, columns, "PW"), rng.normal(0, 0.05, len(rows))
    save(
        ["bmw", "bmw-posterior", "bmw-windows"],
        image=image,
        reference=field,
        boreholes=wells.assign(facies=np.where(field[rows, columns], "sand", "clay")),
        heads=wells.assign(head=(heads[rows, columns] + noise).round(3)),
    )


def site_with_unknowns(image: np.ndarray, rng: np.random.Generator) -> None:
    field = truth((50, 50), (24, 25))
    rows = np.r_[24, np.repeat([8, 25, 41], 5) + rng.integers(-5, 6, 15)]
    columns = np.r_[25, np.tile([6, 15, 25, 35, 44], 3) + rng.integers(-3, 4, 15)]
    heads = model(field, fixed_head=SIDES, well=[{"x": 255, "y": 245, "rate": -200}])[1][0]
    wells, noise = wells_at(rows, columns, "PW"), rng.normal(0, 0.1, len(rows))
    save(
        ["site"],
        image=image,
        reference=field,
        boreholes=wells.assign(facies=np.where(field[rows, columns], "sand", "clay")),
        heads=wells.assign(head=(heads[rows, columns] + noise).round(2)),
    )


def protection_zone(image: np.ndarray, rng: np.random.Generator) -> None:
    field = truth((40, 40), (19, 25))
    rows = np.r_[19, np.repeat([7, 20, 32], 3) + rng.integers(-4, 5, 9)]
    columns = np.r_[25, np.tile([7, 18, 32], 3) + rng.integers(-3, 4, 9)]
    well = {"x": 255, "y": 195, "rate": -200}
    flow = FlowModel(Grid(40, 40, dx=10, dy=10, dz=5), fixed_head=SIDES, well=[well])
    heads = flow.heads(np.where(field, 50.0, 0.5))[0, 0, rows, columns]
    wells = wells_at(rows, columns, "PW")
    save(
        ["protection-zone"],
        image=image,
        reference=field,
        boreholes=wells.assign(facies=np.where(field[rows, columns], "gravel", "silt")),
        heads=wells.assign(head=(heads + rng.normal(0, 0.1, 10)).round(2)),
    )


def tomography(rng: np.random.Generator) -> None:
    """Solved on cells half as wide as the job's, so that the job's model is not quite right."""
    grid = Grid(60, 60, dz=5)
    points = np.indices((60, 60)).reshape(2, -1).T
    covariance = 0.15 * np.exp(-distance_matrix(points, points) / 12)
    departures = np.linalg.cholesky(covariance) @ rng.standard_normal(grid.size)
    rows = np.repeat([18, 30, 42], 3) + rng.integers(-3, 4, 9)
    columns = np.tile([18, 30, 42], 3) + rng.integers(-3, 4, 9)
    names = [f"W{number}" for number in range(1, 10)]
    wells, tests = pd.DataFrame({"name": names, "x": columns + 0.5, "y": rows + 0.5}), []
    for test, pumped in zip("ABCD", [0, 2, 6, 8], strict=True):
        heads = FlowModel(
            grid,
            specific_storage=2e-4,
            initial_head=0,
            fixed_head=[{"side": side, "head": 0} for side in ("west", "east", "south", "north")],
            period=[{"length": 600, "steps": 120}],
            well=[{"x": wells.x[pumped], "y": wells.y[pumped], "rate": -0.002}],
        ).heads(4e-4 * 10 ** departures.reshape(grid.shape))
        for time in (30, 90, 240, 600):
            drawdown = -heads[time // 5 - 1, 0, rows, columns] + rng.normal(0, 0.01, 9)
            read = {"test": test, "name": names, "time": time, "drawdown": drawdown.round(3)}
            tests.append(pd.DataFrame(read).drop(pumped))
    save(["tomography"], wells=wells, drawdown=pd.concat(tests))


def pumping_test(image: np.ndarray) -> None:
    field, rows, columns = truth((50, 50), (24, 25)), [24, 38, 12, 34, 14], [25, 14, 36, 38, 12]
    flow = Job.read(
        HERE / "enpat/job.toml", {"geology": None, "observations": [], "reference": None}
    ).flow
    times, heads = model(field, **flow.model_dump(exclude_unset=True))
    wells = wells_at(np.array(rows), np.array(columns), "PW")
    steps = zip(np.floor(times * 1e6) / 1e6, heads[:, rows, columns].round(4), strict=True)
    readings = pd.concat(wells.assign(time=time, head=own) for time, own in steps)
    save(["enpat", "enpat-pilots"], image=image, reference=field, heads=readings)


def head_map(image: np.ndarray) -> None:
    field = truth((100, 150))
    heads = model(field, fixed_head=SIDES)[1][0].round(6)
    save(["cmm", "hybrid", "hybrid-thresholds"], reference=field, head_map=heads)
    save(["hybrid", "hybrid-thresholds"], image=image)


def logged_boreholes(rng: np.random.Generator) -> None:
    field, logs = channel_image((16, 60, 80), seed=100, **CHANNELS), []
    rows, columns = rng.integers(60, size=10), rng.integers(80, size=10)
    for well, log in zip(
        wells_at(rows, columns).to_dict("records"), field[::-1, rows, columns].T, strict=True
    ):
        tops = np.flatnonzero(np.diff(log, prepend=-1))
        depths = {"ground": 0, "from": tops, "to": [*tops[1:], 16]}
        logs.append(pd.DataFrame(well | depths | {"facies": np.where(log[tops], "sand", "clay")}))
    save(["prior"], image=channel_image((30, 120, 140), **CHANNELS), boreholes=pd.concat(logs))


def lenses(rng: np.random.Generator) -> None:
    image, field = (channel_image((n, n), lens_share=0.06, seed=n, **CHANNELS) for n in (250, 150))
    y, x = np.divmod(rng.choice(field.size, 200, replace=False), 150)
    points = pd.DataFrame({"x": x + 0.5, "y": y + 0.5, "facies": field[y, x]})
    save(["conditioning"], image=image, reference=field, boreholes=points)


def modflow_model(image: np.ndarray, rng: np.random.Generator) -> None:
    """An unconfined valley with a river. Its heads come from the program mf6, found on PATH."""
    from flopy import mf6

    field, simulation = truth((40, 50)), mf6.MFSimulation(verbosity_level=0, write_headers=False)
    mf6.ModflowTdis(simulation)
    mf6.ModflowIms(simulation, outer_dvclose=1e-6, inner_dvclose=1e-7, outer_maximum=100)
    valley = mf6.ModflowGwf(simulation, modelname="valley")
    mf6.ModflowGwfdis(valley, nrow=40, ncol=50, delr=10, delc=10, top=25, botm=0)
    mf6.ModflowGwfic(valley, strt=15)
    properties = mf6.ModflowGwfnpf(valley, icelltype=1, k=5.0)
    mf6.ModflowGwfrcha(valley, recharge=0.004)
    mf6.ModflowGwfriv(valley, stress_period_data=[((0, row, 49), 10, 200, 8) for row in range(40)])
    mf6.ModflowGwfoc(valley, head_filerecord="valley.hds", saverecord=[("HEAD", "ALL")])
    simulation.set_sim_path(HERE / "modflow/model")
    simulation.write_simulation()
    with tempfile.TemporaryDirectory() as scratch:
        simulation.set_sim_path(scratch)
        properties.k = np.where(field[::-1], 20.0, 1.0)
        simulation.write_simulation()
        simulation.run_simulation(silent=True)
        heads = valley.output.head().get_data()[0, ::-1]
    rows, columns = rng.integers(40, size=10), rng.integers(48, size=10)
    noisy = (heads[rows, columns] + rng.normal(0, 0.1, 10)).round(2)
    wells = wells_at(rows, columns)
    save(
        ["modflow"],
        image=image,
        reference=field,
        boreholes=wells.assign(facies=np.where(field[rows, columns], "sand", "clay")),
        heads=wells.assign(head=noisy),
    )


if __name__ == "__main__":
    training_image = channel_image((250, 250), seed=2, **CHANNELS)
    steady_site(training_image, np.random.default_rng(1))
    site_with_unknowns(training_image, np.random.default_rng(5))
    protection_zone(training_image, np.random.default_rng(7))
    tomography(np.random.default_rng(6))
    pumping_test(training_image)
    head_map(training_image)
    logged_boreholes(np.random.default_rng(2))
    lenses(np.random.default_rng(3))
    modflow_model(training_image, np.random.default_rng(4))
