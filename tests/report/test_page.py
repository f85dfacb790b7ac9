"""report.html, as text and in a browser."""

import json
import os
import re
import shutil
import subprocess
from html import escape, unescape
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image, ImageColor

import srgopt
from srgopt.report.plots import canvas as plots
from tests.report import samples

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --dump-dom"
)
# The page in frames of each width, and what the browser makes of it there.
PROBE = """<!DOCTYPE html><meta charset="utf-8">{frames}<pre></pre><script>
onload = () => document.querySelector("pre").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({{contentDocument: page}}) => ({{
    title: page.title,
    text: page.body.innerText,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].map(image => [image.naturalWidth, image.width]),
  }})));
</script>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("page")
    srgopt.save(samples.plan(), out)
    return out


def test_the_page_is_in_order_and_needs_nothing_from_outside(folder):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed((folder / "report.html").read_text(encoding="utf-8"))
    order = ["verdict", "setpoints", "regions", "strength", "margin", "modes", "outages"]
    order += ["network", "assumptions"]
    assert [own["id"] for tag, own in tags if tag == "section"] == order
    assert not {"script", "b", "iframe"} & {tag for tag, _ in tags}
    links = [own[key] for _, own in tags for key in ("src", "href") if key in own]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert [bool(own["alt"]) for tag, own in tags if tag == "img"] == [True] * 6


def test_the_picture_has_both_dispatches_where_their_currents_put_them(folder):
    with Image.open(folder / "regions.png") as image:
        disc = np.array(image)[: int(0.88 * image.height), : int(0.43 * image.width)]
    plain, planned = (
        np.nonzero(np.all(disc == ImageColor.getrgb(colour), axis=-1))[1].mean()
        for colour in (plots.ORANGE, plots.BLUE)
    )
    period = samples.plan().periods[0]
    i_d = [each.point.coordinates(period.scenario)[0, 0] for each in (period.before, period)]
    pixels_per_pu = disc.shape[1] / 2.4
    assert plain - planned == pytest.approx((i_d[0] - i_d[1]) * pixels_per_pu, abs=2)


@pytest.mark.skipif(BROWSER is None, reason="there is no Chromium on the PATH")
def test_a_browser_shows_it_wide_and_narrow_with_names_as_text(folder, tmp_path):
    page = escape((folder / "report.html").read_text(encoding="utf-8"))
    frames = "".join(f'<iframe width="{x}" srcdoc="{page}"></iframe>' for x in (1280, 340))
    probe = tmp_path / "probe.html"
    probe.write_text(PROBE.format(frames=frames), encoding="utf-8")
    root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER, *FLAGS.split(), *root, f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run(
        [*command, probe.as_uri()], capture_output=True, encoding="utf-8", timeout=120, check=True
    )
    wide, narrow = json.loads(unescape(re.search("<pre>(.*)</pre>", done.stdout, re.DOTALL)[1]))
    for seen in (wide, narrow):
        assert "<script>" in seen["title"]
        assert samples.NAME in seen["text"]
        assert f"{samples.plan().cost:,.2f}" in seen["text"].split("P MW")[0]
        assert seen["overflow"] == 0
        assert len(seen["images"]) == 6
        assert all(natural >= shown > 250 for natural, shown in seen["images"])
