import shutil
import sys
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import simroot
from simroot.display.axes import BLUE, GREEN, GREY, ORANGE
from simroot.display.report import check_report
from tests.benchmarks.problems import coupled, products

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore::DeprecationWarning"
)

#: The browser must not look for updates or anything else of its own.
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
PHONE = {"width": 360, "height": 640}
#: Far more than a page needs, so that a busy machine fails no test.
PATIENCE_MILLISECONDS = 120_000


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if not (chromium := next(found, None)):
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a run's report on a phone, and checks that it requests nothing and fits the screen."""
    page, requests = browser.new_page(viewport=PHONE), []
    page.set_default_timeout(PATIENCE_MILLISECONDS)
    page.on("request", lambda request: requests.append(request.url))

    def open_report(run):
        file = tmp_path / "report.html"
        run.save_report(file)
        page.goto(file.as_uri())
        assert requests == [file.as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        return page

    yield open_report
    page.close()


def solved(problem):
    return simroot.solve(
        problem.oracle,
        problem.start,
        problem.target,
        bounds=problem.bounds,
        tol=problem.tolerance,
        seed=1,
    )


def test_the_report_holds_the_answer_and_its_evidence(opened, make_result):
    page = opened(make_result(warnings=["It saw no noise."]))
    assert "Set rate to 2.003" in page.inner_text("h1")
    assert "between 1.984 and 2.022" in page.inner_text("header")
    assert page.locator("#outputs svg").count() == 2
    assert "replications" in page.text_content("#convergence svg")
    assert "wait falls as rate rises" in page.inner_text("#effects")
    assert "It saw no noise." in page.inner_text("#warnings")
    assert page.inner_text("pre") == "simroot calibrate shop.py --seed 7"
    assert all(name in page.inner_text("#repeat") for name in ["simroot 0", "numpy", "Python 3"])


@pytest.mark.parametrize("kind", ["result", "sweep"])
def test_users_text_shows_as_text(opened, make_result, make_sweep, kind):
    script, image = "<script>ran=1</script>", "<img src=x.png>$^$ 待ち"
    make = make_result if kind == "result" else make_sweep
    page = opened(make(script, image, warnings=[f"</p>{script}{{{{ 6 * 7 }}}}\x00\ud800"]))
    assert page.locator("script, img").count() == 0
    assert page.evaluate("window.ran") is None
    assert script in page.title()
    for part in ["h1", "table", "svg"]:
        assert script in page.text_content(part)
    assert image in page.text_content("svg")
    assert script + r"{{ 6 * 7 }}\x00\ud800" in page.inner_text("#warnings")


def test_many_parameters_each_get_a_chart(opened):
    page = opened(solved(products("products", 10, 200)))
    captions = page.locator("#outputs figcaption").all_inner_texts()
    assert captions == [f"y.{i} against x.{i}" for i in range(10)]


def test_coupled_parameters_show_their_shares(opened):
    page = opened(solved(coupled("coupled", 2, 2000)))
    assert page.locator("#effects li").count() == 2
    assert "%" in page.inner_text("#effects .share")


def test_an_unreachable_target_is_explained(opened):
    result = simroot.solve(
        lambda x, rng, n: 10 / x + rng.normal(size=n), 2, 1, bounds=[(1, 4)], seed=1
    )
    page = opened(result)
    assert "cannot be reached" in page.inner_text("h1")
    assert result.message in page.inner_text("header")
    assert "not an answer" in page.inner_text("header")


def test_a_run_that_found_nothing_still_has_a_report(nothing_known, tmp_path):
    nothing_known.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The run ended before it found an answer." in page
    assert "http" not in page
    assert [file.name for file in tmp_path.iterdir()] == ["report.html"]


@pytest.mark.parametrize(
    ("path", "cause"),
    [(".", "is a folder"), ("missing/report.html", "there is no folder"), ("x" * 300, "Choose")],
)
def test_a_path_that_cannot_be_written_is_refused(path, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        check_report(tmp_path / path)


def test_checking_a_path_changes_nothing(tmp_path):
    (tmp_path / "old.html").write_text("old")
    check_report(tmp_path / "old.html")
    check_report(tmp_path / "new.html")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"old.html": "old"}


def test_a_full_disk_leaves_the_old_report_whole(nothing_known, tmp_path, monkeypatch):
    def write_half(file, data):
        file.write_text(data[:100].decode())
        raise OSError("No space left on device")

    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(OSError, match="No space"):
        nothing_known.save_report(tmp_path / "report.html")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"report.html": "old"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_private_report_in_the_home_folder_stays_private(nothing_known, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "report.html").touch(mode=0o600)
    nothing_known.save_report("~/report.html")
    saved = (tmp_path / "report.html").stat()
    assert saved.st_size and saved.st_mode & 0o777 == 0o600


@pytest.mark.parametrize("package", ["matplotlib", "jinja2"])
def test_a_missing_extra_is_named(package, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"{package}.*\[report\]"):
        check_report(tmp_path / "report.html")


def test_a_comparison_plots_each_change_and_keeps_names_as_text(opened):
    def model(rng, nurses=2):
        return {"wait": 12 / nurses + rng.normal(0, 0.1 * nurses)}

    name = "<i>$extra$</i>"
    scenarios = {"today": {}, name: {"nurses": 3}, "same": {"nurses": 2}}
    found = simroot.compare(model, scenarios, minimize="wait", seed=1)
    page, change = opened(found), found.rows[1]["percent_differences"]["wait"]
    assert page.inner_text("h1") == f'"{name}" is the best scenario.'
    assert page.locator("i").count() == 0
    labels = page.locator("figure svg text").all_text_contents()
    assert {f"{name} (best)", "same", f"{change:.0f}%", "change from today"} <= set(labels)
    best, same = (
        page.locator(
            f'figure svg path[style*="stroke: {colour}; stroke-width: 2.5"]'
        ).bounding_box()
        for colour in (GREEN, GREY)
    )
    assert best["x"] + best["width"] < same["x"]


def test_an_evaluation_has_a_report(opened):
    page = opened(simroot.evaluate(lambda rng: {"wait": rng.normal(5, 0.01)}, seed=1))
    assert page.inner_text("header .words").startswith(("wait is 5.00", "wait is 4.99"))
    assert page.locator("tbody tr").count() == 1


def test_a_fit_shows_observed_against_simulated_and_marks_the_misfit(opened):
    name = "<i>$b$</i>"
    values = {"a": 2.0, name: 3.0, "c": 2.0, "d": 2.0}
    observed = {key: {"value": value, "error": 0.2} for key, value in values.items()}
    found = simroot.fit(lambda x: dict.fromkeys(values, x), {"x": 1.0}, observed, seed=1)
    page = opened(found)
    assert page.inner_text("h1") == "The model does not fit the data."
    assert f"{name} is 2.25 against 3" in page.inner_text("header")
    assert page.locator("i").count() == 0
    assert page.locator("#outputs figcaption").all_inner_texts() == list(values)
    assert {"observed", "simulated"} <= set(page.locator("#outputs svg text").all_text_contents())
    far, near = (page.locator(f'#misfits path[style*="fill: {it}"]') for it in (ORANGE, BLUE))
    assert (far.count(), near.count()) == (1, 3)
    widths = [bars.first.bounding_box()["width"] for bars in (far, near)]
    assert widths[0] == pytest.approx(3 * widths[1], rel=0.02)


def test_an_optimum_plots_cost_against_the_binding_output(opened):
    def model(rng, nurses):
        return {"<i>$wait$</i>": rng.normal(12 / nurses, 0.05)}

    params, name = {"nurses": simroot.Param(8, 1, 12, integer=True)}, "<i>$wait$</i>"
    page = opened(simroot.optimize(model, params, {name: "<=2.7"}, minimize="300*nurses", seed=1))
    assert page.inner_text("h1") == "The best design found is nurses = 5."
    assert "would save about 300" in page.inner_text("header")
    assert f"misses: {name} is" in page.inner_text("#figures")
    assert page.locator("i:not([class])").count() == 0
    assert {name, "cost"} <= set(page.locator("#designs svg text").all_text_contents())


@pytest.mark.parametrize(("budget", "headline"), [(1, "before any design"), (5000, "No design")])
def test_an_optimum_without_a_safe_design_says_so(opened, budget, headline):
    def model(rng, nurses):
        return {"wait": rng.normal(12 / nurses, 0.05)}

    question = model, {"nurses": simroot.Param(2, 1, 3, integer=True)}, {"wait": "<=1"}
    result = simroot.optimize(*question, minimize="nurses", max_replications=budget, seed=1)
    assert headline in opened(result).inner_text("h1")
    assert result.plot().axes[0].get_xlabel() == "wait"
