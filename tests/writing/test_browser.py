"""The index and a report in Chromium, on a laptop's screen and on a phone's."""

import shutil
import time

import pytest

from rpca_torch import scan_video
from rpca_torch.pipeline.labels import labeller
from scripts.benchmarks.browser import browser
from scripts.benchmarks.index import fill, publisher_of
from tests.helpers.footage import encode, outcomes
from tests.helpers.visitors import MARKUP, RATE, by_colour, record_visitors, traffic

pytestmark = pytest.mark.skipif(not shutil.which("chromedriver"), reason="it needs Chromium")

UP, DOWN, RIGHT, TAB, ENTER, ESCAPE, SHIFT = "\ue013\ue015\ue014\ue004\ue007\ue00c\ue008"
SHOWN = "[...document.querySelectorAll('article:not([hidden])')]"


class Page:
    def __init__(self, send, size):
        self.send = send
        self.width, self.height = size

    def open(self, path, filters=""):
        self.send("/url", url="about:blank")
        self.send("/url", url=path.as_uri() + filters)

    def ask(self, expression):
        return self.send("/execute/sync", script=f"return {expression}", args=[])

    def comes_true(self, expression):
        deadline = time.monotonic() + 20
        while not self.ask(expression) and time.monotonic() < deadline:
            time.sleep(0.05)
        return self.ask(expression)

    def box(self, selector):
        return self.ask(f"document.querySelector({selector!r}).getBoundingClientRect()")

    def shows(self, selector):
        box = self.box(selector)
        is_within = box["right"] <= self.width + 1 and box["bottom"] <= self.height + 1
        return box["height"] > 0 and min(box["left"], box["top"]) >= -1 and is_within

    def press(self, *keys, holding=()):
        steps = [(way, key) for key in keys for way in ("keyDown", "keyUp")]
        steps = [*(("keyDown", k) for k in holding), *steps, *(("keyUp", k) for k in holding)]
        actions = [{"type": way, "value": key} for way, key in steps]
        self.send("/actions", actions=[{"type": "key", "id": "keys", "actions": actions}])

    def drag(self, selector, *shares):
        """Through points within the element. A phone's are touched, and one point is a click."""
        if not self.shows(selector):
            self.ask(f"document.querySelector({selector!r}).scrollIntoView({{block: 'center'}})")
        box, kind = self.box(selector), "touch" if self.width < 600 else "mouse"
        points = ((box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in shares)
        first, *rest = ({"type": "pointerMove", "x": round(x), "y": round(y)} for x, y in points)
        down, up = ({"type": way, "button": 0} for way in ("pointerDown", "pointerUp"))
        pointer = {"type": "pointer", "id": kind, "parameters": {"pointerType": kind}}
        self.send("/actions", actions=[pointer | {"actions": [first, down, *rest, up]}])

    def click(self, selector):
        self.drag(selector, (0.5, 0.5))

    @property
    def labels(self):
        return self.ask(f"{SHOWN}.map(card => card.querySelector('mark').textContent)")

    @property
    def objects(self):
        objects = "[...card.querySelectorAll('.object:not([hidden])')]"
        return self.ask(f"{SHOWN}.flatMap(card => {objects}).map(each => each.dataset.label)")

    @property
    def fits(self):
        return self.ask("document.documentElement.scrollWidth") <= self.width


@pytest.fixture(scope="module", params=[(1280, 800), (390, 740)], ids=["laptop", "phone"])
def page(request):
    with browser(request.param) as send:
        yield Page(send, request.param)


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    top = tmp_path_factory.mktemp("week")
    record_visitors(top / "door" / "a.mp4", "person", "vehicle", began="2025-03-04T12:00:00Z")
    record_visitors(top / "yard" / MARKUP, "animal", began="2025-03-02T12:00:00Z")
    encode(top / "road.mp4", traffic(), rate=RATE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(labeller, "PretrainedDetector", lambda name, may_download: by_colour)
        outcomes(top, "--scan", "--clips", "--report", "--labels", "-o", top / "out")
    return top / "out" / "index.html"


def test_it_is_filtered_and_played_from_the_keyboard(page, index):
    page.open(index)
    assert page.fits
    assert MARKUP in page.ask("document.body.innerText")
    assert "guesses" in page.ask("document.body.innerText")
    assert page.comes_true("document.querySelector('.picture img').naturalWidth")

    page.ask("document.querySelector('select').focus()")
    page.press(DOWN)
    assert page.labels == ["person", "vehicle"]
    page.press(TAB, DOWN)
    assert page.labels == ["person"]
    page.press(TAB, *[RIGHT] * 20)
    assert page.ask("document.getElementById('count').textContent") == "0 of 4 events"

    page.open(index, "#label=animal")
    page.ask("document.querySelector('summary').focus()")
    page.press(TAB, ENTER)
    assert page.comes_true("document.querySelector('video').currentTime > 0")
    page.press(ESCAPE)
    assert page.comes_true("!document.querySelector('video')")
    assert page.ask("document.activeElement.className") == "picture play"


def test_a_clip_is_wholly_in_view_and_escape_closes_it_after_a_seek(page, index):
    page.open(index)
    page.click("article:nth-child(2) .picture")
    assert page.comes_true("document.querySelector('video')?.currentTime > 0")
    assert page.shows("video")
    assert page.shows("dialog button")
    page.ask("document.querySelector('video').pause()")
    page.drag("video", (0.5, 1 - 18 / page.box("video")["height"]))
    page.press(ESCAPE)
    assert page.comes_true("!document.querySelector('video')")


def test_the_list_and_the_controls_agree_with_the_address(page, index):
    page.open(index)
    page.ask("form.label.focus()")
    page.press(DOWN)
    page.click("a[href='#inputs']")
    for step in "/refresh", "/back":
        page.send(step)
        assert (page.ask("form.label.value"), len(page.labels)) == ("person", 2)
    page.ask("location.hash = ''")
    assert page.comes_true(f"!form.label.value && {SHOWN}.length == 4")


def test_a_rectangle_finds_the_walker_without_the_traffic(page, index):
    page.open(index, "#camera=road.mp4")
    assert page.objects.count("vehicle") > 3
    page.click("summary")
    assert page.comes_true("scene.firstChild.naturalWidth") == 256
    page.drag("#scene", (0.4, 0.65), (0.5, 0.8), (0.6, 0.95))
    assert page.objects == ["person"]
    shown = page.ask(f"[...{SHOWN}[0].querySelectorAll(':not([hidden]) > img')].map(i => i.src)")
    assert len(shown) == 2 * len(set(shown)) == 2

    roi, ignore = page.ask("[...document.querySelectorAll('code')].map(c => c.textContent)")
    area = [*map(int, roi.removeprefix("--roi ").split(","))]
    assert area == pytest.approx([102, 125, 51, 58], abs=2)
    assert ignore == roi.replace("roi", "ignore")
    (event,) = scan_video(index.parents[1] / "road.mp4", roi=area, labels=by_colour)
    assert event.label == "person"

    page.send("/refresh")
    assert page.objects == ["person"]
    page.click(".object:not([hidden])[data-label=person]")
    assert page.comes_true("document.querySelector('video')?.played.length")
    assert page.ask("document.querySelector('video').played.start(0)") == pytest.approx(3, abs=0.6)


def test_a_rectangle_is_drawn_from_the_keyboard(page, index):
    page.open(index, "#camera=road.mp4")
    page.ask("document.querySelector('summary').focus()")
    page.press(ENTER, TAB, RIGHT)
    assert page.labels == []
    page.press(*[UP] * 12)
    assert set(page.objects) == {"vehicle"}
    page.press(*[DOWN] * 30, holding=[SHIFT])
    assert set(page.objects) == {"vehicle", "person"}
    page.press(TAB, TAB, ENTER)
    assert page.ask("location.hash").endswith("area=")


def test_many_events_fit_and_a_jump_shows_their_day(page, tmp_path):
    fill(tmp_path, cameras=2, events=150)
    publisher_of(tmp_path).publish()
    page.open(tmp_path / "index.html")
    assert page.fits
    page.drag(".timeline svg", (0.55, 0.5))
    assert page.comes_true("scrollY > 1000")
    assert page.shows("article:focus-within .picture")
    assert page.shows("section:focus-within h2")
    top = page.box("section:focus-within h2")["top"]
    assert page.ask(f"document.elementFromPoint(50, {top + 9}).tagName") == "H2"

    page.open(tmp_path / "index.html", "#score=0.55&area=300,330,50,50")
    assert page.ask(f"{SHOWN}.map(card => card.textContent.includes('score 0.55'))") == [True] * 100


def test_a_report_is_readable_and_links_to_the_index(page, index):
    page.open(index.with_name("road.report.html"))
    assert page.fits
    texts = "[...document.querySelectorAll('.chart text')]"
    assert min(page.ask(f"{texts}.map(text => text.getBoundingClientRect().height)")) >= 11
    score = page.ask("document.body.innerText.match(/score [\\d.]+/)[0]")
    page.click("a")
    assert page.comes_true(
        "location.href.endsWith('index.html') && document.readyState == 'complete'"
    )
    assert score in page.ask("document.querySelector('[data-camera=\"road.mp4\"]').textContent")
