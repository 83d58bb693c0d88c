import base64
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import DATA, JOBS, analyse, oscillator, solve, static
from matplotlib.figure import Figure

import hpcrel
from hpcrel.report.charts import charts
from hpcrel.report.overview import disagreements, questions
from hpcrel.report.page import page

HOSTILE = "<script>alert(1)</script> $\\frac{ \"'&"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    @property
    def drawings(self):
        return [base64.b64decode(found["src"].partition(",")[2]).decode() for tag, found in self.tags if tag == "img"]


def results_of(name, only=None, **samples):
    overrides = {f"analyses.{key}.samples": value for key, value in samples.items()}
    return hpcrel.run(hpcrel.load_job(JOBS / f"{name}.toml", overrides), only=only)


def drawn(results, name):
    chart = next(chart for chart in charts(results) if chart.name == name)
    chart.draw(*(panels := Figure().subplots(chart.panels, squeeze=False)[:, 0]))
    return panels


def test_the_page_has_its_parts_in_order_and_needs_no_other_file(cli, folder):
    assert cli("report", DATA / "format-1.0.h5")[0] == 0
    html = (folder / "format-1.0.html").read_text(encoding="utf-8")
    parts = ["Answer", "Warnings", "Methods side by side", "Figures", "Model", "Provenance"]
    assert re.findall("<h2>(.*)</h2>", html) == parts
    links = [value for _, found in Page(html).tags for key, value in found.items() if key in ("src", "href")]
    assert links and all(link.startswith("data:") for link in links)
    assert cli("report", DATA / "format-1.0.h5")[0] == cli("report", DATA / "format-1.0.h5", "-o", "x.h5")[0] == 2


def test_users_text_stays_text():
    tables = static("2 - A", "A", samples=1e4, tables={"title": HOSTILE, "units": {"limit_state": HOSTILE}})
    shown = Page(page(hpcrel.run(hpcrel.Job(tables)), "job"))
    assert HOSTILE in shown.text and "script" not in dict(shown.tags)
    for drawing in shown.drawings:
        assert not [element for element in ElementTree.fromstring(drawing).iter() if "script" in element.tag]


def test_the_answer_is_the_count_and_a_wrong_approximation_is_flagged():
    tables = static("3 - A - 0.25*B**2", "A B", samples=1e5)
    tables["analyses"] = {"rough": {"method": "mean_value"}, **tables["analyses"]}
    asked = questions(hpcrel.run(hpcrel.Job(tables)))
    assert asked[0].best.name == "a" and "rough gives 0.00135, which disagrees" in disagreements(asked)[0]


@pytest.mark.parametrize(
    "tables",
    [
        static("50 - A", "A", samples=100),
        static("A - 50", "A", samples=100),
        static("sqrt(A)", "A", samples=100),
        static("1/floor(abs(A)) - 0.4", "A", samples=1000),
        static("1 + A*A", "A", "form"),
        static("9 - A", "A", "asymptotic_sampling"),
        static("k - A", "A", "form", {"constants": {"k": 1}, "sweep": {"k": [1, 2, 50]}}),
        oscillator(response={"expression": "x"}),
        oscillator(response={"expression": "x", "thresholds": [-9, 1, 99]}, analysis={"method": "subset_simulation"}),
    ],
)
def test_results_with_gaps_and_extremes_still_give_a_page(tables):
    results = hpcrel.run(hpcrel.Job(tables))
    shown = Page(page(results, "job"))
    assert all(one.message in shown.text for one in results.analyses.values()) and not re.search(r"\bnan\b", shown.text)


def test_an_unfinished_run_says_so_beside_its_answer():
    shown = Page(page(hpcrel.read_results(DATA / "checkpoint-1.0.h5"), "job")).text
    assert shown.index("interrupted") < shown.index("Warnings")


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_plot_writes_each_format_and_overwrites_nothing(cli, folder, kind, start):
    arguments = "plot", DATA / "format-1.0.h5", "--format", kind, "-o", "out", "--only", "first_order"
    assert cli(*arguments)[0] == 0 and (folder / f"out/importance-first_order.{kind}").read_bytes().startswith(start)
    assert cli(*arguments)[0] == 2 and all(path.suffix == f".{kind}" for path in (folder / "out").iterdir())


def test_charts_show_the_results_numbers_with_the_jobs_units():
    results = results_of("linear_oscillator", reference=2e4)
    (axes,) = drawn(results, "exceedance-peak")
    curve = results.analyses["reference"].results["peak"]["curve"]
    assert axes.get_xlabel() == "peak [m]" and axes.lines[0].get_ydata()[-1] == curve["pf"][-1]
    noise, response, index = drawn(results, "excitation-half_spaces-peak")
    assert (noise.get_ylabel(), index.get_xlabel()) == ("w [N]", "time [s]")
    assert max(response.lines[0].get_ydata()) == pytest.approx(5) and noise.lines[0].get_xdata()[-1] == pytest.approx(
        40.05
    )
    assert drawn(results, "fit-asymptotic-peak")[0].lines

    results = results_of("corroded_beam", ["phi2"])
    beta, rate, bounds = drawn(results, "time-phi2")
    assert beta.lines[0].get_ydata()[0] == pytest.approx(4.536, abs=1e-3) and "[1/years]" in rate.get_ylabel()
    assert bounds.lines[0].get_ydata()[-1] == pytest.approx(2.241e-3, rel=1e-3)

    (axes,) = drawn(results_of("isolator_sweep", reference=500), "sweep-acceleration")
    assert axes.get_xlabel() == "R [m]" and list(axes.lines[0].get_xdata()) == [1, 2, 4]


@pytest.mark.parametrize("method", ["monte_carlo", "importance_sampling"])
def test_a_point_of_the_convergence_is_the_answer_of_a_shorter_run(method):
    history = solve("1.5 - A*B", "A B", method, samples=5000)["convergence"]
    for samples in (1024, 5000):
        shorter = analyse(static("1.5 - A*B", "A B", method, samples=samples)).results["limit_state"]
        (place,) = np.flatnonzero(history["samples"] == samples)
        assert all(history[key][place] == shorter[key] for key in ("pf", "ci_low", "ci_high"))


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
@pytest.mark.parametrize("width", [360, 1300])
def test_in_a_browser_the_page_fits_its_window_and_shows_every_figure(folder, width):
    html = re.sub("<meta http-equiv.*", "", page(hpcrel.read_results(DATA / "format-1.0.h5"), "job"))
    probe = """<script>onload = () => { const page = document.querySelector("iframe").contentDocument;
        document.title = `fits ${page.documentElement.scrollWidth <= WIDTH}, ` +
            `drawn ${page.images.length > 0 && [...page.images].every(image => image.naturalWidth > 0)}` }</script>"""
    source = html.replace("&", "&amp;").replace('"', "&quot;")
    outer = f'<meta charset="utf-8"><iframe width="{width}" srcdoc="{source}"></iframe>'
    (folder / "probe.html").write_text(outer + probe.replace("WIDTH", str(width)), encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    arguments = ["chromium", *flags, f"--user-data-dir={folder}/profile", (folder / "probe.html").as_uri()]
    assert (
        "<title>fits true, drawn true" in subprocess.run(arguments, capture_output=True, text=True, timeout=120).stdout
    )
