"""report.html: one file, with nothing to fetch."""

import base64
import hashlib
import math
import warnings
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ensemble_inv.report.answers import answers_of
from ensemble_inv.report.explorer import explore
from ensemble_inv.report.fits import plot_fit
from ensemble_inv.report.maps import plot_maps, plot_members, plot_setup, plot_slices
from ensemble_inv.report.panels import Panel, as_png, cut, rendered
from ensemble_inv.report.parameters import plot_parameters
from ensemble_inv.report.ranges import plot_answer
from ensemble_inv.report.tables import MOST_ROWS, likeness_table, tables_of
from ensemble_inv.report.traces import plot_history, plot_sweep
from ensemble_inv.report.view import NothingToShow, Run, RunView
from ensemble_inv.report.wells import plot_forecasts
from ensemble_inv.report.zones import worth_maps, zone_maps
from ensemble_inv.store.folder import REPORT

PICTURE = "result.png"
MOST_FORECAST_PICTURES = 36
_SECTIONS = {
    "Maps": plot_maps,
    "Unknown numbers": plot_parameters,
    "Members": plot_members,
    "Slices": plot_slices,
    "Fit": plot_fit,
    "Readings over time": plot_forecasts,
    "History": plot_history,
    "Set-up": plot_setup,
}
_CAPTIONS = {
    "Maps": "Squares are boreholes, dots are readings, diamonds are held out, and triangles pump.",
    "Unknown numbers": "Where the members are narrower than the prior, the readings have told.",
    "Members": "Each is one aquifer that could be the site's.",
    "Slices": "Through the middle of each axis.",
    "Fit": "Points on the line fit. A bar holds nine members in ten.",
    "Readings over time": "A band holds nine members in ten. Dotted lines add the errors.",
}
_SCRIPTS = ("drawing.js", "map.js", "fit.js", "explorer.js")


class _Pictures:
    """Draws figures for the page, and keeps the first one whole."""

    def __init__(self) -> None:
        self.first: bytes | None = None

    def panels(self, plot: Callable[[], Figure]) -> list[Panel]:
        """Empty if the run has nothing for this plot."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the name
            try:
                figure = plot()
            except NothingToShow:
                return []
            pixels = rendered(figure)
            self.first = self.first or as_png(pixels)
            return cut(figure, pixels)


def write_report(run: Run) -> str:
    """Write report.html and result.png into the run folder, in place of any earlier ones.

    Parameters
    ----------
    run
        The run's folder, or ``s3://bucket/path``.

    Returns
    -------
    str
        The path or URL of report.html. It is one file, with nothing to fetch.
    """
    view, pictures = RunView.of(run), _Pictures()
    folder, summary = view.folder, view.summary
    forecasts = _forecasts(view, pictures)  # first, so that a zone's map is result.png
    plots = {"Sweep": plot_sweep} if folder.is_sweep else _SECTIONS
    sections = {title: pictures.panels(partial(plot, view)) for title, plot in plots.items()}
    has_maps = bool(sections.get("Maps"))
    # `answers` has each forecast's own sentences, and then those on how far to trust them all.
    own_sentences = sum(len(one["sentences"]) for one in forecasts)
    script = "\n".join(map(_web_file, _SCRIPTS))
    page = _template().render(
        name=folder.files.root.rpartition("/")[2],
        summary=summary,
        verdict=summary.get("verdict") or _under_way(view),
        forecasts=forecasts,
        caveats=summary.get("answers", [])[own_sentences:],
        showing=view.members[1] if has_maps else None,
        explored=explore(view) if has_maps else None,
        sections={title: panels for title, panels in sections.items() if panels},
        captions=_CAPTIONS,
        tables={title: table for title, table in tables_of(view, summary).items() if len(table)},
        likeness=likeness_table(summary),
        job=folder.manifest.get("job"),
        manifest=folder.manifest,
        most_rows=MOST_ROWS,
        style=_web_file("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    if pictures.first:
        folder.write(PICTURE, pictures.first)
    folder.write(REPORT, page)
    return f"{folder.url}/{REPORT}"


def _forecasts(view: RunView, pictures: _Pictures) -> list[dict[str, Any]]:
    """Each forecast's sentences, warnings and pictures."""
    answers, shown = answers_of(view), []
    for number, answer in enumerate(answers):
        maps = list(zone_maps(answer)) if answer.is_zone else []
        others: list[Callable[[], Figure]] = [
            partial(plot_answer, view, answer.name),
            *worth_maps(answer),
        ]
        # The pictures are dealt out in turn, so the file stays small with any number of forecasts.
        share = len(range(number, MOST_FORECAST_PICTURES, len(answers)))
        plots = [*maps[: max(1, share - len(others))], *others][:share]
        shown.append(
            {
                "name": answer.name,
                "sentences": view.summary["forecasts"][answer.name]["sentences"],
                "warnings": [one for one in view.summary["warnings"] if f"'{answer.name}'" in one],
                "panels": [panel for plot in plots for panel in pictures.panels(plot)],
            }
        )
    return shown


def _web_file(name: str) -> str:
    return (resources.files("ensemble_inv.report") / "web" / name).read_text("utf-8")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ensemble_inv.report", "web"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["cell"] = _cell
    return environment.get_template("page.html")


def _cell(value: object) -> object:
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return f"{value:.7g}" if abs(value) >= 1e4 else f"{value:.4g}"
    return "" if value is None else value


def _under_way(view: RunView) -> list[str]:
    status = view.folder.status()
    sentences = [f"This run is not finished: it is {status['state']}. Nothing here is final."]
    if "stage" in status:
        figures = "".join(f", {name} {_cell(value)}" for name, value in status["headline"].items())
        sentences.append(f"{status['stage']}: {status['done']} of {status['total']}{figures}.")
    return [*sentences, status["message"]] if "message" in status else sentences
