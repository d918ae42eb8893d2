import os
import re
import shutil
import subprocess
from itertools import product

import numpy as np
import pytest

from zfit_sipm import bias_scan, calibrate, compare, report, simulate

from ..calibration.sensors import drawn

NASTY = "</script><img src=x onerror=\"document.title='broken'\">$a^$"
CLICK = """<script>
document.querySelectorAll("#channels th")[3].click(); document.querySelectorAll("#channels th")[3].click();
const canvas = document.querySelector("#spectra canvas");
const ink = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.filter((byte) => byte === 213);
document.body.dataset.fitPixels = ink.length;
</script></body>"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    spectra = {
        f"{NASTY} {52 + n}V": simulate.spectrum(20_000, simulate.TYPICAL | {"gain": 40.0 + 20 * n}, seed=n)
        for n in range(3)
    }
    spectra["dead 52V"] = simulate.spectrum(5000, simulate.TYPICAL | {"mean_pe": 0.0, "mean_dark": 0.0}, seed=0)
    path = tmp_path_factory.mktemp("report") / "report.html"
    report.write_report(bias_scan(spectra, model="M4"), path)
    return path


def rendered(path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    flags = [
        "--headless",
        "--disable-gpu",
        "--window-size=1280,720",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    flags += [
        "--disable-quic",
        "--disable-sync",
        f"--user-data-dir={path.parent / 'profile'}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    return subprocess.run(
        [browser, *flags, "--dump-dom", path.as_uri()], capture_output=True, text=True, check=True, timeout=120
    ).stdout


def first_cells(dom):
    return re.findall(r"<tr[^>]*><td>(.*?)</td>", dom.partition('id="channels"')[2].partition("</table>")[0])


def test_is_self_contained(page):
    text = page.read_text()
    assert set(re.findall(r'(?:src|href)="(\w+)', text)) == {"data"}
    assert NASTY not in text


def test_the_scan_in_a_browser(page):
    dom = rendered(page)
    assert "<title>SiPM bias scan</title>" in dom
    assert "3 of 4 spectra, from 52 to 54 V, have a valid gain" in dom
    assert first_cells(dom)[0] == "dead 52V"
    assert first_cells(dom)[1].startswith("&lt;/script&gt;&lt;img")
    clicked = page.with_name("clicked.html")
    clicked.write_text(page.read_text().replace("</body>", CLICK))
    dom = rendered(clicked)
    assert [cell[-3:] for cell in first_cells(dom)] == ["54V", "53V", "52V", "52V"]
    assert int(re.search(r'data-fit-pixels="(\d+)"', dom)[1]) > 500


@pytest.fixture(scope="module")
def runs():
    """Three boards. In the second run one of them is dead, and one channel's gain has risen."""
    rng, names = np.random.default_rng(0), [f"mac={board}/q[{n}]" for board in (1, 2, 3) for n in range(8)]
    changes = {name: {"mean_pe": 0.0} for name in names[8:16]} | {"mac=3/q[5]": {"gain": 90.0}}
    return [calibrate({name: drawn(rng, **own.get(name, {})) for name in names}, model="M1") for own in ({}, changes)]


def after(path, script):
    path.write_text(path.read_text().replace("</body>", f"<script>{script}</script></body>"))
    return rendered(path)


def test_the_first_screen_of_a_detector(runs, tmp_path):
    report.write_report(runs[1], path := tmp_path / "report.html")
    script = """
document.body.dataset.bottom = Math.round(byId("problems").getBoundingClientRect().bottom);
document.body.dataset.colour = byId("map").getContext("2d").getImageData(2 * mapX(3), 2 * mapY(1), 1, 1).data.join();
document.querySelector("[data-filter=outlier]").click();"""
    dom = after(path, script)
    assert "16 of 24 channels have a valid gain.</b> A whole board has failed: mac=2/q (8 of 8)." in dom
    assert "<td>mac=2/q: all</td>" in dom
    assert re.search(r"fitted \d{4}-\d\d-\d\d", dom)
    assert int(re.search(r'data-bottom="(\d+)"', dom)[1]) < 720
    assert 'data-colour="178,24,43,255"' in dom
    assert "no valid gain (8)</span>" in dom
    assert first_cells(dom) == ["mac=3/q[5]"]


def test_the_comparison_in_a_browser(runs, tmp_path):
    positions = {result.channel: (at % 6, at // 6) for at, result in enumerate(runs[0])}
    report.write_report(compare(runs), path := tmp_path / "report.html", positions=positions)
    dom = rendered(path)
    assert "Of 24 channels, 1 moved, 8 died." in dom
    assert all(f"{name}</span>" in dom for name in ("as before (15)", "moved (1)", "died (8)"))
    assert re.search(r"<td>mac=3/q\[5\]</td><td>1 to 2</td><td>gain moved by \+(49|50)", dom)


def test_a_scan_counts_sensors_and_shows_one_on_a_click(tmp_path):
    rng, spectra = np.random.default_rng(1), {}
    for number, bias, degrees in product(range(8), (54, 55), (10, 30)):
        over = bias - 51.5 - 0.054 * (degrees - 25) - (number == 5)
        spectra[f"{bias}V_{degrees}C_q[{number}]"] = drawn(rng, 5000, gain=20 * over)
    report.write_report(bias_scan(spectra, model="M1"), path := tmp_path / "report.html")
    script = """
const box = byId("map").getBoundingClientRect(), zoom = box.width / WIDE;
const place = { clientX: box.x + zoom * mapX(5), clientY: box.y + zoom * mapY(0) };
byId("map").dispatchEvent(new MouseEvent("click", place));"""
    dom = after(path, script)
    assert "8 of 8 sensors have a breakdown voltage." in dom
    assert re.search(r'id="verdict">Breakdown is at 52.2\d+ ± [\d.]+ V at 20 °C. Its breakdown voltage is', dom)
    assert re.search(r'id="curves"><canvas', dom)


def test_an_unstable_channel_shows_its_drift(tmp_path):
    charges = [simulate.charges(8000, simulate.TYPICAL | {"gain": gain}, seed=int(gain)) for gain in (60.0, 61.2)]
    report.write_report(calibrate([np.concatenate(charges)], model="M4"), path := tmp_path / "report.html")
    assert rendered(path).partition('id="spectra"')[2].partition("</figure>")[0].count("<canvas") == 3
