"""The report's explorer in Chromium: what it shows is what the run stored."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

from ensemble_inv.mps import channel_image
from ensemble_inv.report import explorer, page
from ensemble_inv.report.quantities import Quantity
from ensemble_inv.report.view import RunView
from tests.jobs import CHANNELS, TRANSIENT, WELLS, readings, small_job
from tests.pools import run_here

SAND_AT_CENTRES = """
const canvas = document.querySelector("canvas"), { width, height } = canvas;
const pixels = canvas.getContext("2d").getImageData(0, 0, width, height).data;
const at = (row, column) =>
  Math.floor((23.5 - row) / 24 * height) * width + Math.floor((column + 0.5) / 30 * width);
const range = (length, make) => Array.from({ length }, (_, index) => make(index));
return range(24, (row) => range(30, (column) => pixels[4 * at(row, column)] > 200));
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    table = readings("transient").assign(z=0.5)
    table.loc[table["name"] == "B", "value"] += 50
    changes = {
        "grid.nz": 3,
        "geology": {"training_image": channel_image((8, 40, 40), **CHANNELS)},
        "flow": TRANSIENT | {"well": []},
        "observations.0": {"file": table, "sigma": 0.5},
        "method.members": 4,
        "output.heads": True,
        "reference": None,
    }
    folder = run_here(small_job("prior", changes), tmp_path_factory.mktemp("explore") / "run")
    with pytest.MonkeyPatch.context() as patch:  # the other pictures have their own tests
        patch.setattr(page, "_SECTIONS", {"Maps": page._SECTIONS["Maps"]})
        page.write_report(folder)
    return folder


@pytest.fixture
def show(browser, run):
    def at_width(width):
        is_phone = width < 500
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": is_phone}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": is_phone})
        browser.get(Path(run.url, "report.html").as_uri())
        WebDriverWait(browser, 20).until(lambda _: browser.find_element(By.ID, "readout").text)
        return lambda selector: browser.find_element(By.CSS_SELECTOR, selector)

    yield at_width
    browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": False})
    assert not browser.get_log("browser")


def place_of(browser, element, across=0.5, down=0.5):
    script = "arguments[0].scrollIntoView(); return arguments[0].getBoundingClientRect()"
    box = browser.execute_script(script, element)
    return {"x": box["x"] + across * box["width"], "y": box["y"] + down * box["height"]}


def tap(browser, place):
    for kind, points in (("touchStart", [place]), ("touchEnd", [])):
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


def test_the_keyboard_steps_through_members_layers_and_times(browser, run, show):
    find, stored = show(1280), run.dataset().load()

    def press(*keys):
        ActionChains(browser).send_keys(*keys).perform()

    find("#map").send_keys(Keys.TAB, Keys.TAB)
    press(Keys.RIGHT, Keys.RIGHT, Keys.TAB, Keys.TAB, Keys.TAB, Keys.HOME)
    assert find("#member-stepper label").text == "Member 2"
    assert find("#layer-stepper label").text.startswith("Layer 1 of 3 from the top")
    np.testing.assert_array_equal(browser.execute_script(SAND_AT_CENTRES), stored.facies[2, 2])
    assert not find("#time").is_displayed()

    find("#map").send_keys(Keys.DOWN)
    find("#time").send_keys(Keys.HOME, Keys.TAB, Keys.TAB)
    assert find("#time-stepper label").text == "Time 1"
    press(*[Keys.LEFT] * 12, Keys.UP)
    x, y, head = map(float, re.findall(r"-?[\d.]+", find("#readout").text))
    assert (x, y) == (3.5, 13.5)
    heads = stored["head"].sel(x=x, y=y).values
    assert head == pytest.approx(heads[2, 0, 2], abs=0.005)
    assert abs(heads[2, 0, 2] - heads[2, -1, 2]) > 0.01


def test_pointing_at_a_well_shows_its_fit(browser, show):
    find = show(1280)
    for well, inside in ((2, 0), (3, 3)):
        place = place_of(browser, find("#plan"), WELLS.x[well] / 30, 1 - WELLS.y[well] / 24)
        browser.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": "mouseMoved", **place})
        chosen = Select(find("#well")).first_selected_option.text
        assert chosen == WELLS.name[well] + " (outside the range)" * (not inside)
        assert find("#fit").text.startswith(f"{inside} of 3 readings lie within")
        assert len(browser.find_elements(By.CSS_SELECTOR, "#fit > svg circle")) == 3


def test_a_phone_needs_only_a_finger_and_no_scrolling_sideways(browser, run, show):
    find = show(360)
    browser.execute_script("for (const one of document.querySelectorAll('details')) one.open = 1")
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360
    tap(browser, place_of(browser, find("[aria-label='Previous member']")))
    WebDriverWait(browser, 5).until(lambda _: find("#member-stepper label").text == "Member 3")
    np.testing.assert_array_equal(
        browser.execute_script(SAND_AT_CENTRES), run.dataset().facies[3, 0]
    )
    tap(browser, place_of(browser, find("#plan"), (WELLS.x[4] + 1) / 30, 1 - WELLS.y[4] / 24))
    WebDriverWait(browser, 5).until(lambda _: find("#well").get_property("value") == "4")


def test_a_large_run_is_thinned_and_says_so(run, monkeypatch):
    sizes = {"member": 5000, "layer": 200, "up": 1000, "across": 800}
    heads = xr.DataArray(np.broadcast_to(0, (5000, 400)), dims=("member", "time"))
    most = explorer._affordable([Quantity("", "", heads, {})] * 3, sizes)
    assert 0.8 < 3 * np.prod(list(most.values())) / explorer.MOST_CELLS <= 1
    assert min(most.values()) > 1

    monkeypatch.setattr(explorer, "MOST_CELLS", 3000)
    found = explorer.explore(RunView.of(run))
    assert re.search(
        r"holds \d of 4 members, .* of 30 columns, some of the times", found["thinning"]
    )
    assert (found["across"]["edges"][0], found["across"]["edges"][-1]) == (0, 30)
    assert len(json.dumps([one["cells"] for one in found["maps"]])) < 4000


def test_groups_share_the_room_for_maps_and_what_is_left_out_is_said(run, monkeypatch):
    view = RunView.of(run)
    first = explorer.of_ensemble(view)[0]
    many = [first._replace(title=f"Map {number}") for number in range(45)]

    monkeypatch.setattr(explorer, "of_ensemble", lambda view: many[:20])
    found = explorer.explore(view)
    assert (len(found["maps"]), found["thinning"]) == (22, "")

    monkeypatch.setattr(explorer, "of_ensemble", lambda view: many)
    found = explorer.explore(view)
    assert [one["title"] for one in found["maps"][-3:]] == ["Map 39", "Facies", "Head"]
    assert "5 of the 45 maps under 'The ensemble', from 'Map 40' on" in found["thinning"]
