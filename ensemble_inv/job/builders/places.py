"""Where the rows of a table are: by their own coordinates, or by the name of a well."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ensemble_inv.core.errors import InputError, suggest
from ensemble_inv.flow.settings import Well
from ensemble_inv.grid import Grid
from ensemble_inv.io import Table
from ensemble_inv.io.columns import exact
from ensemble_inv.io.quantities import lengths
from ensemble_inv.job.builders.elevations import (
    ground_levels,
    has_screens,
    interval_elevations,
    point_columns,
    point_elevations,
)
from ensemble_inv.job.builders.reading import TableReader
from ensemble_inv.job.tables.sources import TableSource

MOST_NAMED = 20
_DROPPING = "To leave such rows out, add drop_outside = true to this table's keys."


class Site(NamedTuple):
    """A named place. Elevations are NaN if not known."""

    name: str
    x: float
    y: float
    z: float = np.nan
    surface: float = np.nan
    """The elevation of the ground."""
    top: float = np.nan
    """The elevation of the top of its screen."""
    bottom: float = np.nan

    @property
    def position(self) -> tuple[float, float, float, float]:
        return self.x, self.y, self.z, self.surface

    @property
    def screen(self) -> tuple[float, float]:
        return self.top, self.bottom


class Places(NamedTuple):
    """A column for each part of a `Site`, and the cells."""

    names: list[str]
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    surface: np.ndarray
    top: np.ndarray
    bottom: np.ndarray
    cells: np.ndarray

    @classmethod
    def nowhere(cls, names: list[str]) -> "Places":
        nan = np.full(len(names), np.nan)
        return cls(names, nan, nan, nan, nan, nan, nan, np.full(len(names), -1))


@dataclass(frozen=True, eq=False)
class Survey:
    """What it takes to place the rows of a table."""

    grid: Grid
    sites: dict[str, Site]
    """The places that rows and constraints may name, by `exact` name."""
    tables: TableReader
    site_tables: Sequence[Table] = ()
    """The tables of wells and boreholes, which may give a name's ground level."""
    origins: dict[str, str] = field(default_factory=dict)
    """Where in the job each of `sites` was given, for messages."""

    @property
    def notes(self) -> list[str]:
        """Where to say what was assumed or dropped."""
        return self.tables.notes


def survey_sites(
    grid: Grid,
    tables: TableReader,
    wells: TableSource | None,
    pumps: Sequence[Well],
    boreholes: TableSource | None,
) -> Survey:
    """A name's place comes from the table of wells, or else a pumping well, or else a borehole."""
    mentions = [] if wells is None else _listed_wells(Survey(grid, {}, tables), wells)
    for well in pumps:
        if well.name and well.x is not None and well.y is not None:
            middle = np.mean(well.screen or (np.nan if well.z is None else well.z))
            site = Site(well.name, well.x, well.y, float(middle))
            mentions.append(_Mention(site, "the job's pumping wells"))
    if boreholes is not None and (table := tables.read(boreholes)).has("x"):
        logged = _own_sites(table, np.full(len(table), np.nan), ground_levels(table))
        mentions += [_Mention(site, _line(table, row)) for row, site in enumerate(logged)]
    placed = _first_mentions(grid, mentions, tables.notes)
    return Survey(
        grid,
        {key: one.site for key, one in placed.items()},
        tables,
        [tables.read(source) for source in (wells, boreholes) if source is not None],
        {key: one.origin for key, one in placed.items()},
    )


class _Mention(NamedTuple):
    site: Site
    origin: str

    def __str__(self) -> str:
        return f"at ({self.site.x:.10g}, {self.site.y:.10g}) in {self.origin}"


def _line(table: Table, row: int) -> str:
    return f"{table.title}, line {table.cells.lines[row]}"


def _listed_wells(survey: Survey, wells: TableSource) -> list[_Mention]:
    """The table of wells, with each name once."""
    if wells.drop_outside:
        raise InputError(
            "wells.drop_outside: a well outside the grid does no harm until a row names it. "
            "Move this key to the table that has those rows."
        )
    table = survey.tables.read(wells)
    table.column("name")  # an error if it has none
    listed = _own_sites(table, *point_elevations(table))
    if not table.has("facies"):  # the intervals of a log are not screens
        listed = _with_screens(survey, table, listed)
    mentions: dict[str, _Mention] = {}
    for row, site in enumerate(listed):
        earlier, origin = mentions.setdefault(exact(site.name), _Mention(site, _line(table, row)))
        if site.name and not np.array_equal(earlier.position, site.position, equal_nan=True):
            raise InputError(f"{table.where(row)}: {site.name} has two places. Keep one.")
        if site.name and not np.array_equal(earlier.screen, site.screen, equal_nan=True):
            survey.notes.append(f"{table.title}: {site.name} has several screens, so none is used.")
            mentions[exact(site.name)] = _Mention(site._replace(top=np.nan, bottom=np.nan), origin)
    return list(mentions.values())


def _first_mentions(grid: Grid, mentions: list[_Mention], notes: list[str]) -> dict[str, _Mention]:
    """Those that have a name and a place. A later one in another column of cells is noted."""
    x, y = np.reshape([(one.site.x, one.site.y) for one in mentions], (-1, 2)).T
    is_placed, columns = ~np.isnan(x + y), grid.find_columns(x, y)
    firsts: dict[str, int] = {}
    others: dict[int, int] = {}
    for at, mention in enumerate(mentions):
        if name := exact(mention.site.name):
            first = firsts.setdefault(name, at)
            if is_placed[at] and is_placed[first] and columns[at] != columns[first]:
                others.setdefault(first, at)
    notes.extend(
        f"{mentions[first].site.name} is {mentions[first]}, and {mentions[other]}. Rows that only "
        "name it get the first place. If it is one well, correct one of them."
        for first, other in list(others.items())[:MOST_NAMED]
    )
    return {name: mentions[at] for name, at in firsts.items() if is_placed[at]}


def _own_sites(table: Table, z: np.ndarray, surface: np.ndarray) -> list[Site]:
    x, y = (lengths(table, table.column(axis)) for axis in "xy")
    return list(map(Site, table.text(table.find("name")), x, y, z, surface))


def _with_screens(survey: Survey, table: Table, sites: list[Site]) -> list[Site]:
    x, y, _, surface = np.array([site.position for site in sites]).T
    screens = zip(sites, *_screens(survey, table, x, y, surface), strict=True)
    return [site._replace(top=top, bottom=bottom) for site, top, bottom in screens]


def _screens(
    survey: Survey, table: Table, x: np.ndarray, y: np.ndarray, surface: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The top and bottom elevation of each row's screen; NaN where it has none, or in one layer."""
    grid = survey.grid
    if grid.shape[0] == 1 or not has_screens(table):
        return np.full(len(table), np.nan), np.full(len(table), np.nan)
    grid_top = grid.column_levels(grid.find_columns(x, y))[-1]
    return interval_elevations(table, survey.site_tables, surface, grid_top, required=False)


def place_rows(survey: Survey, table: Table, name: str | None = None) -> Places:
    """Names and coordinates, with no cells yet. `name` is for rows that have none.

    What a row leaves out comes from the site of its name.
    """
    names = [own or name or "" for own in table.text(table.find("name"))]
    x, y = np.full((2, len(table)), np.nan)
    if table.has("x") or table.has("y") or not any(names):
        x, y = (lengths(table, table.column(axis)) for axis in "xy")
    sites = _named_sites(survey, names)
    is_unplaced = np.isnan(x) & np.isnan(y)
    x, y = np.where(is_unplaced, sites.x, x), np.where(is_unplaced, sites.y, y)
    unplaced = np.flatnonzero(np.isnan(x + y))
    if len(unplaced):
        row = unplaced[0]
        label = names[row]
        known = suggest(label, [site.name for site in survey.sites.values()]) if label else ""
        raise InputError(
            f"{table.where(row)}: {label or 'this row'} has no x and y. Give them, or list the "
            f'well in a table, named atop the job by wells = "wells.csv". {known}'.strip()
        )
    z, surface = point_elevations(table, sites.surface, survey.site_tables)
    has_level = ~np.isnan(z)
    return sites._replace(
        x=x,
        y=y,
        z=z if point_columns(table)[1] is not None else np.where(has_level, z, sites.z),
        surface=surface,
        top=np.where(has_level, np.nan, sites.top),
        bottom=np.where(has_level, np.nan, sites.bottom),
    )


def _named_sites(survey: Survey, names: list[str]) -> Places:
    """The site of each name, with no cells yet. A name that has none gets NaN."""
    unknown = Site("", np.nan, np.nan)
    by_name = {label: survey.sites.get(exact(label), unknown)[1:] for label in set(names)}
    columns = np.array([by_name[one] for one in names]).T
    return Places._make([names, *columns, np.full(len(names), -1)])


def locate_rows(survey: Survey, table: Table, name: str | None = None) -> Places:
    """Like `place_rows`, with each row's cell."""
    return _located(survey, table, place_rows(survey, table, name))


def locate_readings(survey: Survey, table: Table, name: str | None = None) -> Places:
    """Like `locate_rows`, with screens. A screen's cell is the one that holds most of it."""
    return _located_by_screen(survey, table, _screened(survey, table, name))


def locate_sites(survey: Survey, table: Table, names: list[str]) -> Places:
    """Like `locate_readings`, for a further site that each row names."""
    return _located_by_screen(survey, table, _named_sites(survey, names))


def _located_by_screen(survey: Survey, table: Table, places: Places) -> Places:
    grid, top, bottom = survey.grid, places.top, places.bottom
    rows, z = np.flatnonzero(~np.isnan(top)), places.z.copy()
    columns = locate_columns(survey, table, places, rows)
    screened = grid.screened_lengths(columns, bottom[rows], top[rows])
    faulty = rows[~screened.any(axis=0)]
    if len(faulty):
        row = faulty[0]
        raise InputError(
            f"{_describe(survey, table, places, row)} is screened from {top[row]:g} down to "
            f"{bottom[row]:g}, which meets no active cell. Check the screen and the ground level. "
            + _DROPPING
        )
    # A screen is placed in the middle of its longest stretch within one layer.
    layers, each = screened.argmax(axis=0), np.arange(len(rows))
    levels = grid.column_levels(columns).clip(bottom[rows], top[rows])
    z[rows] = (levels[layers, each] + levels[layers + 1, each]) / 2
    return _located(survey, table, places._replace(z=z))


def _screened(survey: Survey, table: Table, name: str | None) -> Places:
    places = place_rows(survey, table, name)
    top, bottom = _screens(survey, table, places.x, places.y, places.surface)
    is_own = ~np.isnan(top)
    if (is_own & ~np.isnan(places.z)).any() and table.has("z"):
        survey.notes.append(
            f"{table.title}: a row with a screen is read over it, and not at "
            f"'{table.heading('z')}'."
        )
    if (~is_own & ~np.isnan(places.top + places.z)).any():
        survey.notes.append(
            f"{table.title}: a well that has a screen in the table of wells is read over it, and "
            "not at its z."
        )
    return places._replace(
        top=np.where(is_own, top, places.top), bottom=np.where(is_own, bottom, places.bottom)
    )


def locate_columns(survey: Survey, table: Table, places: Places, rows: np.ndarray) -> np.ndarray:
    """The grid's columns that hold some rows, as `Grid.locate_columns` gives them."""
    with _offering_to_drop():
        return survey.grid.locate_columns(
            places.x[rows], places.y[rows], lambda at: _describe(survey, table, places, rows[at])
        )


def _located(survey: Survey, table: Table, places: Places) -> Places:
    with _offering_to_drop():
        cells = survey.grid.locate(
            places.x, places.y, places.z, describe=partial(_describe, survey, table, places)
        )
    return places._replace(cells=cells)


@contextmanager
def _offering_to_drop() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            str(error) if "has no z" in str(error) else f"{error} {_DROPPING}"
        ) from None


def rows_inside(
    survey: Survey,
    table: Table,
    shape: Literal["point", "screen", "log"],
    name: str | None = None,
) -> np.ndarray:
    """For `drop_outside`: which rows lie in active cells. The others are named in a note."""
    grid = survey.grid
    places = (
        _screened(survey, table, name) if shape == "screen" else place_rows(survey, table, name)
    )
    columns = grid.find_columns(places.x, places.y)
    is_inside = (columns >= 0) & grid.active.any(axis=0).ravel()[columns]
    if shape != "log":
        cells = grid.find(places.x, places.y, places.z)
        fits = ((cells >= 0) & grid.active.ravel()[cells]) | np.isnan(places.z)
        if shape == "screen":
            screened = grid.screened_lengths(columns, places.bottom, places.top)
            fits = np.where(np.isnan(places.top), fits, (screened > 0).any(axis=0))
        is_inside &= fits
    if not is_inside.any():
        raise InputError(
            f"{table.label}: every row lies outside the active cells, so drop_outside leaves none. "
            "Check the coordinates, and the grid's size and origin."
        )
    outside = np.flatnonzero(~is_inside)
    if len(outside):
        names = dict.fromkeys(places.names[at] or f"line {table.cells.lines[at]}" for at in outside)
        listed = ", ".join(list(names)[:MOST_NAMED]) + (", ..." if len(names) > MOST_NAMED else "")
        survey.notes.append(
            f"{table.title}: dropped {len(outside)} of {len(table)} rows as outside the active "
            f"cells ({listed})."
        )
    return np.asarray(is_inside)


def _describe(survey: Survey, table: Table, places: Places, row: int) -> str:
    name = places.names[row]
    origin = None if table.has("x") else survey.origins.get(exact(name))
    placed = f", placed by {origin}," if origin else ""
    return f"{table.where(row)}: {name or 'the point'}{placed}"


def usable_points(
    survey: Survey, source: TableSource, table: Table, values: np.ndarray, are_logs: bool = False
) -> tuple[Table, np.ndarray]:
    """The rows that have a value and are not to be dropped as outside, and their values."""
    table, values = drop_rows(survey, table, np.isnan(values)), values[~np.isnan(values)]
    if not source.drop_outside:
        return table, values
    is_inside = rows_inside(survey, table, "log" if are_logs else "point")
    return table.keep(is_inside), values[is_inside]


def drop_rows(survey: Survey, table: Table, is_empty: np.ndarray) -> Table:
    if is_empty.all():
        raise InputError(f"{table.label}: every value is empty. Fill some in.")
    if is_empty.any():
        first = table.cells.lines[int(is_empty.argmax())]
        survey.notes.append(
            f"{table.title}: dropped {is_empty.sum()} of {len(table)} values as empty, the first "
            f"in line {first}."
        )
    return table.keep(~is_empty)
