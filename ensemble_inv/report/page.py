"""report.html: one file, with no script and nothing to fetch."""

import base64
import warnings

import jinja2

from ensemble_inv.report.drawing import png
from ensemble_inv.report.fits import plot_fit
from ensemble_inv.report.maps import plot_maps, plot_members, plot_setup, plot_slices
from ensemble_inv.report.parameters import plot_parameters
from ensemble_inv.report.tables import MOST_ROWS, likeness_table, tables_of
from ensemble_inv.report.traces import plot_history, plot_sweep
from ensemble_inv.report.view import NothingToShow, Run, RunView
from ensemble_inv.report.wells import plot_forecasts
from ensemble_inv.store.folder import REPORT

PICTURE = "result.png"
_SECTIONS = {
    "Maps": plot_maps,
    "Unknown numbers": plot_parameters,
    "Members": plot_members,
    "Slices": plot_slices,
    "Fit": plot_fit,
    "Forecasts": plot_forecasts,
    "History": plot_history,
    "Set-up": plot_setup,
}
_CAPTIONS = {
    "Maps": "Squares are boreholes, dots are readings, diamonds are held out, and triangles pump.",
    "Unknown numbers": "Where the members are narrower than the prior, the readings have told.",
    "Members": "Each is one aquifer that could be the site's.",
    "Slices": "Through the middle of each axis.",
    "Fit": "Points on the line fit. A bar holds nine members in ten.",
    "Forecasts": "A band holds nine members in ten. Dotted lines add the readings' errors.",
}


def write_report(run: Run) -> str:
    """Write report.html and result.png into the run folder, and return the report's path."""
    view = RunView.of(run)
    folder, pictures = view.folder, {}
    for title, plot in ({"Sweep": plot_sweep} if folder.is_sweep else _SECTIONS).items():
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the name
                pictures[title] = png(plot(view))
        except NothingToShow:
            continue
    summary = folder.summary() if view.finished else {}
    page = _template().render(
        name=folder.files.root.rpartition("/")[2],
        summary=summary,
        verdict=summary.get("verdict") or _under_way(view),
        showing=None if folder.is_sweep or "Maps" not in pictures else view.members[1],
        pictures={title: base64.b64encode(data).decode() for title, data in pictures.items()},
        captions=_CAPTIONS,
        tables={title: table for title, table in tables_of(view, summary).items() if len(table)},
        likeness=likeness_table(summary),
        job=folder.manifest.get("job"),
        manifest=folder.manifest,
        most_rows=MOST_ROWS,
    )
    if pictures:
        folder.write(PICTURE, next(iter(pictures.values())))
    folder.write(REPORT, page)
    return f"{folder.url}/{REPORT}"


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ensemble_inv.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = _cell
    return environment.get_template("page.html")


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if value != value else f"{value:.7g}" if abs(value) >= 1e4 else f"{value:.4g}"
    return "" if value is None else value


def _under_way(view: RunView) -> list[str]:
    status = view.folder.status()
    sentences = [f"This run is not finished: it is {status['state']}. Nothing here is final."]
    if "stage" in status:
        figures = "".join(f", {name} {_cell(value)}" for name, value in status["headline"].items())
        sentences.append(f"{status['stage']}: {status['done']} of {status['total']}{figures}.")
    return [*sentences, status["message"]] if "message" in status else sentences
