import os
import re
import shutil
import subprocess

import pytest

from zfit_sipm import bias_scan, report, simulate

NASTY = "</script><img src=x onerror=\"document.title='broken'\">$a^$"
CLICK = """<script>
document.querySelectorAll("#channels th")[2].click(); document.querySelectorAll("#channels th")[2].click();
const canvas = document.querySelector("canvas");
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


def test_in_a_browser(page):
    dom = rendered(page)
    assert "<title>SiPM calibration</title>" in dom
    assert "3 of 4 channels have a valid gain" in dom
    assert first_cells(dom)[0] == "dead 52V"
    assert first_cells(dom)[1].startswith("&lt;/script&gt;&lt;img")
    clicked = page.with_name("clicked.html")
    clicked.write_text(page.read_text().replace("</body>", CLICK))
    dom = rendered(clicked)
    assert [cell[-3:] for cell in first_cells(dom)] == ["54V", "53V", "52V", "52V"]
    assert int(re.search(r'data-fit-pixels="(\d+)"', dom)[1]) > 500
