import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import WebDriverWait

from ensemble_inv import report
from ensemble_inv.mps import channel_image
from tests.jobs import METHODS, readings, small_job
from tests.pools import run_here

pytestmark = pytest.mark.system

NAMES = ["<script>document.title='run'</script>", "=1+1", r"$\frac{$", "<img src=x>", "井"]
SHARED = ["Maps", "Members", "Set-up"]
SECTIONS = {
    "prior": ["Fit"],
    "forward": ["Fit"],
    "population": ["Unknown numbers", "Fit", "History"],
    "enpat": ["Fit", "Readings over time", "History"],
    "hybrid": ["History"],
}


def sections(browser, job, out):
    run_here(job, out)
    browser.get(f"file://{report.write_report(out)}")
    pictures = browser.find_elements(By.TAG_NAME, "img")
    assert all(picture.get_property("naturalWidth") > 150 for picture in pictures)
    WebDriverWait(browser, 20).until_not(lambda _: browser.find_elements(By.ID, "explorer-missing"))
    assert not browser.get_log("browser")
    return {one.get_attribute("id") for one in browser.find_elements(By.CLASS_NAME, "pictures")}


@pytest.mark.parametrize("method", METHODS)
def test_each_methods_report_opens_offline_with_its_verdict_and_figures(browser, tmp_path, method):
    expected = (
        {"Maps", "History", "Set-up"}
        if method == "cmm"
        else {*SHARED, *SECTIONS.get(method, ["Fit", "History"])}
    )
    assert sections(browser, small_job(method), tmp_path / "run") == expected
    assert len(browser.find_element(By.ID, "verdict").text) > 30


def test_users_text_stays_text(browser, tmp_path):
    job = small_job(
        "bmw",
        {
            "observations.0.file": readings().assign(name=NAMES),
            "facies.1.name": NAMES[2],
            "method.stack_threshold": 1e-9,
        },
    )
    assert "Members" in sections(browser, job, tmp_path / "run")
    assert set(NAMES) <= {cell.text for cell in browser.find_elements(By.TAG_NAME, "td")}
    listed = browser.find_elements(By.CSS_SELECTOR, "#well option")
    assert [one.text.removesuffix(" (outside the range)") for one in listed] == NAMES
    assert len(browser.find_elements(By.TAG_NAME, "script")) == 2  # the data, and the explorer
    assert browser.title.endswith("report")
    assert "stack is empty" in browser.find_element(By.ID, "verdict").text


def test_a_wells_axis_shows_the_results_whole_band(tmp_path):
    changes = {"observations.0.sigma": 0.2, "observations.0.hold_out": {"name": ["C"]}}
    run_here(small_job("enpat", changes), tmp_path / "run")
    for axes in report.plot_forecasts(tmp_path / "run").axes[:5]:
        ends = [line.get_ydata() for line in axes.lines if line.get_linestyle() == ":"]
        low, high = axes.get_ylim()
        assert low <= min(ends[0]) < max(ends[1]) <= high


def test_three_dimensions_get_slices(browser, tmp_path):
    changes = {
        "grid.nz": 5,
        "geology": {"training_image": channel_image((10, 40, 40))},
        "observations": [],
        "reference": None,
    }
    assert sections(browser, small_job("prior", changes), tmp_path / "run") == {*SHARED, "Slices"}


def test_a_sweep_gets_its_figure_and_plots_show_in_notebooks(browser, tmp_path):
    job = small_job(
        "prior", {"sweep": {"method.members": [2, 3], "geology.proportions": [True, False]}}
    )
    assert sections(browser, job, tmp_path / "run") == {"Sweep"}
    assert report.plot_maps(tmp_path / "run/runs/001")._repr_png_().startswith(b"\x89PNG")
