"""Redraw docs/figures/report.png from the demo's page.

Run with `python -m benchmarks.picture`, with Chromium on the PATH. The picture has the top of the
page, and under it the chart of one market. The tables between the two are left out.
"""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.speed.report import NO_NETWORK
from benchmarks.speed.timing import CHECKOUT

PICTURE = CHECKOUT.code / "docs" / "figures" / "report.png"
LEFT_OUT = """
    main > :not(header, #tiles, #breadth, #history), #history > section:not(#market),
    #known-market > :not(#facts, #charted) { display: none !important; }
    :focus-visible { outline: none; }
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        CHECKOUT.glks("demo", Path(scratch, "demo"), env={"XDG_CACHE_HOME": scratch})
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=NO_NETWORK)
        page = browser.new_page(viewport={"width": 1200, "height": 800})
        page.goto(Path(scratch, "demo", "report.html").as_uri() + "#market=SP500")
        page.wait_for_selector("main[aria-busy=false]", timeout=120_000)
        page.add_style_tag(content=LEFT_OUT)
        page.evaluate("scrollTo(0, 0)")
        page.screenshot(path=PICTURE, full_page=True)


if __name__ == "__main__":
    main()
