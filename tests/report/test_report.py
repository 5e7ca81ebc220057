import base64
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

import hydromodels as hm
from tests.support import column, station

MARKUP = "<script>document.title='hit'</script>$\\bad$"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    case = station([10, 50], 130, name=MARKUP, plant={"commitment": {"flow_min": 50}})
    case["plants"] = {MARKUP: case["plants"]["mill"]}
    path = tmp_path_factory.mktemp("report") / "report.html"
    hm.write_report(hm.compare(case, {MARKUP: {"method": "lp"}, "milp": {}}), path)
    return path


def test_the_report_is_self_contained_and_names_stay_text(page):
    html = page.read_text("utf-8")
    assert "<script" not in html
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', html))
    images = [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'base64,([^"]+)"', html)]
    assert len(images) == 4
    assert not [element for image in images for element in image.iter() if "script" in element.tag]
    assert MARKUP[:39] in "".join(images[0].itertext())


def test_a_real_browser_shows_the_name_and_runs_nothing(page, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium on the PATH")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path}", "--dump-dom"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    dom = subprocess.run(
        [browser, *flags, page.as_uri()], capture_output=True, text=True, timeout=120, check=True
    ).stdout
    assert "<title>&lt;script&gt;" in dom
    assert dom.count("<img") == 4


def test_plots_draw_the_results_numbers():
    result = hm.solve("six-unit-contract", "lp")
    assert hm.plots.storage(result).axes[0].lines[0].get_ydata().tolist() == [2.5, *column(result.reservoirs, "volume")]
    assert hm.plots.heads(result).axes[0].patches[0].get_data().values.tolist() == column(result.plants, "gross_head")
    assert hm.plots.dispatch(result).axes[0].patches[0].get_data().values.tolist() == column(result.plants, "power")
    assert hm.plots.contract_bands(result).axes[0].patches[-1].get_data().values.tolist() == column(
        result.market, "contract_delivered"
    )
    assert hm.plots.power_flow(result).axes[0].lines[0].get_ydata().tolist() == column(result.plants, "model_power")
    assert len(hm.plots.powerhouse(result.case).axes[0].lines) == 8
    iterated = hm.solve("starter", "iterative")
    assert hm.plots.convergence(iterated).axes[1].lines[0].get_ydata().tolist() == column(iterated.history, "profit")


def test_the_layout_puts_each_reservoir_below_its_sources():
    rows = {text.get_text(): text.get_position()[1] for text in hm.plots.layout("eight-station-cascade").axes[0].texts}
    assert rows["A"] < rows["B"] < rows["D"] < rows["F"] < rows["H"] > rows["G"]
    assert rows["C"] < rows["D"]


def test_an_infeasible_case_gets_a_report_with_its_cause(tmp_path):
    hm.write_report(hm.solve(station([1], -5)), tmp_path / "a.html")
    assert "cannot reach volume_final" in (tmp_path / "a.html").read_text("utf-8")
