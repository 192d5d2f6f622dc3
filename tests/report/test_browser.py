"""The page in a real browser."""

import os
import shutil

import numpy as np
import pytest

from ..helpers import quick_fit, survey

HOSTILE = "<script>console.error('{}')</script>\"><img src=x>$_{{"


@pytest.fixture
def browser():
    refuse = pytest.fail if os.environ.get("CI") else pytest.skip
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        refuse("playwright is not installed")
    if not (chromium := shutil.which("chromium")):
        refuse("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.mark.filterwarnings("ignore:.*outlier")
def test_the_page_stands_alone_fits_any_screen_and_takes_names_as_text(browser, tmp_path):
    name, units, kind, label = (HOSTILE.format(what) for what in ("name", "units", "class", "row"))
    ds = survey().assign(soil=("point", np.array(["clay", kind] * 40)))
    ds["value"] += 5 * (ds["soil"] == kind)
    ds["value"][7] = 900
    ds = ds.assign_coords(point=[label if k == 7 else str(k) for k in range(80)]).rename(value=name)
    ds[name].attrs["units"] = units
    fit = quick_fit(ds, name, covariates=["soil"], sampler="laplace")
    address = fit.nsgp.report(tmp_path / "report.html").as_uri()

    for width in (1280, 320):
        page, errors, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
        page.on("console", lambda message, errors=errors: errors.append(message.text))
        page.on("pageerror", lambda error, errors=errors: errors.append(error))
        page.on("request", lambda request, requests=requests: requests.append(request.url))
        page.goto(address)
        assert errors == []
        assert [url for url in requests if not url.startswith("data:")] == [address]
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        images = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.alt.length])")
        assert len(images) == 8
        assert np.min(images) > 20
        assert page.locator("script").count() == 0
        assert page.inner_text("h1") == page.title() == f"Map of {name}"
        assert units in page.inner_text("#data")
        assert kind in page.inner_text("#covariates")
        assert page.inner_text("#flagged td") == label
        assert "outliers='drop'" in page.inner_text("#warnings")
