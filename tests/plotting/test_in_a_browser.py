"""`make test-browser` runs this. It needs Chromium, so the quick suite leaves it out."""

import shutil

import pytest

import hsisr

pytestmark = pytest.mark.browser
NAME = "<img src=x onerror=document.title='broken'> $a_b$"


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    lr, hr, _ = hsisr.simulate("indian-pines", protocol="rough")
    lr = hsisr.Cube(lr.data, lr.metadata, NAME)
    hsisr.fuse(lr, hr, method="glp", report=folder / "fusion.html")
    hsisr.benchmark(lr=lr, hr=hr, methods=["glp", "bicubic"], output=folder)
    return folder


@pytest.mark.parametrize("width", [1280, 360])
def test_the_pages_fit_keep_names_as_text_and_the_slider_moves(pages, width):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page, complaints = browser.new_page(viewport={"width": width, "height": 900}), []
        page.on("console", lambda message: complaints.append(message.text))
        for name in ("report.html", "fusion.html"):
            page.goto((pages / name).as_uri())
            assert NAME in page.inner_text("header")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        slider = page.locator(".compare")
        before, box = slider.screenshot(), slider.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] / 10, box["y"] + 100)
        page.mouse.up()
        assert float(slider.evaluate("box => box.style.getPropertyValue('--split')")[:-1]) < 15
        assert slider.screenshot() != before
        assert not complaints
