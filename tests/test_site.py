"""The documentation site builds strictly, and works in a real browser with no network."""

import functools
import http.server
import json
import re
import shutil
import subprocess
import sys
import threading
from urllib.parse import unquote, urlsplit

import lxml.html
import pytest

import stantl
from stantl import estimators, paper
from tests.helpers import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("site")]  # one worker, so one build


def build(root, out):
    command = [sys.executable, root / "tools" / "build_site.py", "--out", out]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    done = build(ROOT, out := tmp_path_factory.mktemp("site"))
    assert (done.returncode, done.stderr) == (0, "")
    return out


@pytest.fixture(scope="module")
def pages(site):
    return {path: lxml.html.parse(path) for path in site.rglob("*.html")}


@pytest.fixture(scope="module")
def address(site):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser(browser):
    phone = {"width": 360, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    browser.implicitly_wait(20)
    return browser


def test_every_link_in_the_built_pages_leads_somewhere(pages):
    ids = {path: {"", *page.xpath("//@id")} for path, page in pages.items()}
    for path, page in pages.items():
        for link in map(urlsplit, set(page.xpath("//@href | //@src"))):
            if not link.scheme:
                target = (path.parent / unquote(link.path)).resolve() if link.path else path
                assert target.is_file(), (path.name, link)
                assert unquote(link.fragment) in ids.get(target, {""}), (path.name, link)


def test_the_reference_has_every_public_name(pages):
    found = {name for page in pages.values() for name in page.xpath("//dt/@id")}
    wanted = {f"{m.__name__}.{name}" for m in (stantl, estimators, paper) for name in m.__all__}
    for kind in (stantl.Source, stantl.Fit, stantl.Evaluation):
        methods = [name for name in dir(kind) if callable(getattr(kind, name)) and name[0] != "_"]
        wanted |= {f"stantl.{kind.__name__}.{name}" for name in methods}
    assert wanted - found == set()


def test_no_page_names_an_outside_resource(site, pages):
    for path, page in pages.items():
        assert not any(urlsplit(url).netloc for url in page.xpath("//link/@href | //@src")), path
    for path in site.rglob("*.css"):
        assert not re.search(r"(url\(|@import)[\s'\"]*(https?:)?//", path.read_text("utf-8")), path


def test_each_kind_of_page_fits_a_phone_and_asks_for_nothing_from_outside(address, browser):
    browser.get("about:blank")
    browser.get_log("performance")
    names = ["index", "vignettes/report", "docs/model", "docs/site/reference/results", "search"]
    for name in names:
        browser.get(f"{address}{name}.html")
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360, name
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert len(asked) > len(names)
    assert [url for url in asked if not url.startswith((address, "data:"))] == []
    assert [entry for entry in browser.get_log("browser") if "favicon" not in str(entry)] == []


@pytest.mark.parametrize(
    ("words", "page"), [("half-Cauchy slab", "docs/model.html"), ("fit_groups", "fitting.html")]
)
def test_search_finds_a_page(address, browser, words, page):
    browser.get(address + "search.html")
    browser.execute_script(
        "const form = document.querySelector('form[role=search]');"
        "form.q.value = arguments[0]; form.submit();",
        words,
    )
    assert browser.find_elements("css selector", f"#search-results a[href*='{page}']")


def test_mathematics_is_typeset(address, browser):
    browser.get(address + "docs/model.html")
    found = browser.execute_script("""
        return document.fonts.ready.then(fonts => {
            const parts = document.querySelector("mfrac").children;
            const [above, below] = [...parts].map(part => part.getBoundingClientRect());
            return {
                gap: below.top - above.bottom,
                fonts: [...fonts].map(font => font.status),
                text: document.querySelector("article").innerText,
            };
        })""")
    assert found["gap"] > 0
    assert found["fonts"] == ["loaded"]
    assert "$" not in found["text"] and "\\" not in found["text"]


def test_a_broken_link_or_formula_fails_the_build(tmp_path):
    shutil.copytree(
        ROOT / "docs/site", tmp_path / "docs/site", ignore=shutil.ignore_patterns("reference")
    )
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    (tmp_path / "docs/site/navigation.rst").write_text(".. toctree::\n\n   docs/page\n")
    (tmp_path / "docs/page.md").write_text("# A page\n")
    (tmp_path / "docs/unlisted.md").write_text("# Another\n")
    (tmp_path / "README.md").write_text(
        "# Start\n\n[a](lost.md) [b](docs/page.md#gone) [c](#absent) [d](none.stan) $\\alhpa$\n"
    )
    done = build(tmp_path, tmp_path / "build")
    assert done.returncode == 1
    for fault in ("lost", "gone", "absent", "none.stan", "alhpa", "unlisted"):
        assert fault in done.stderr
