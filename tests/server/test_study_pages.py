"""The annotation page, the report that the console makes, and a questionnaire in the user's own words."""

import subprocess

import pytest
from playwright.async_api import expect

from affectloop import Event
from affectloop.analysis.study.page import Page
from affectloop.selfreport.questionnaires import load_key
from tests.conftest import program
from tests.helpers import config_data, newest_annotations, play, until
from tests.server.browser import stop_scrolling, web_server
from tests.server.test_labels import heard_by, plan_of, write_data_file

# Once more than a second has played at double speed, it holds the video still without pausing it.
HOLD_AFTER_A_SECOND = """() => {
  if (video.currentTime < 1.1 || video.playbackRate !== 2) return false;
  video.playbackRate = 0;
  return true;
}"""
COUNT_LINES = """cells => cells.map(cell => {
    const range = document.createRange();
    range.selectNodeContents(cell);
    return range.getClientRects().length;
})"""


def make_video(path, duration_s):
    source = f"testsrc=d={duration_s}:s=160x90:r=10"
    command = [program("ffmpeg", "ffmpeg"), "-v", "error", "-f", "lavfi", "-i", source, "-c:v", "libvpx", path]
    subprocess.run(command, check=True)


async def follow_link(open_page, link, page, name, timeout_ms=None):
    """Open the link of that name in a new page."""
    path = await page.get_by_role("link", name=name).get_attribute("href", timeout=timeout_ms)
    return await open_page(link + path.removeprefix("/"), width=800, height=600)


@pytest.mark.long
async def test_a_trace_is_aligned_survives_a_failed_save_and_reaches_the_report(tmp_path, open_page):
    video = tmp_path / "screen.webm"
    make_video(video, duration_s=8.5)
    async with web_server(config_data(tmp_path)) as (server, link):
        await play(server, 20)
        server.deliver("p1", Event("marker", 0, {"text": "<i>go</i>"}))
        await play(server, 20)
        server.disk.write_out()
        console = await open_page(link)
        page = await follow_link(open_page, link, console, "Annotate")
        await console.goto("about:blank")  # the console is not needed meanwhile

        await page.get_by_label("Screen recording").set_input_files(video)
        await page.wait_for_function("() => video.readyState")
        await page.evaluate("() => { video.currentTime = 2; }")
        await page.get_by_label("Pause the video").select_option(label="0:20  <i>go</i>")
        await page.route("**/annotation", lambda route: route.abort())
        await page.get_by_role("button", name="Hand over").click()
        await page.keyboard.press("ArrowUp")  # paused, so it does not count
        await page.keyboard.press("Space")
        await page.wait_for_function(HOLD_AFTER_A_SECOND)
        await page.mouse.wheel(0, -15_000)
        await page.keyboard.press("ArrowDown")
        await page.evaluate("() => { video.playbackRate = 16; }")
        await expect(page.get_by_role("alert")).to_contain_text("cannot be reached")

        await page.unroute("**/annotation")
        await page.reload()
        await page.get_by_role("button", name="Save the unsaved trace").click()
        await expect(page.get_by_role("status")).to_contain_text("Saved")
        (saved,) = newest_annotations(tmp_path / "data" / "annotations").values()
        assert saved.participant == "s01"
        assert (len(saved.values), saved.values[:2], saved.values[-1]) == (9, [0, 0], 149)
        assert saved.offset_s == pytest.approx(18, abs=0.1)

        await console.goto(link)
        await stop_scrolling(console)
        await console.get_by_role("button", name="Report", exact=True).click()
        report = await follow_link(open_page, link, console, "Open the report", timeout_ms=90_000)
        await expect(report.locator("body")).to_contain_text("screen.webm, which starts at 1")
        await expect(report.get_by_role("cell", name="<i>go</i>").first).to_be_visible()
        timeline = await report.get_by_alt_text("Timeline").bounding_box()
        assert timeline["height"] > 200


async def test_the_geq_is_asked_in_the_users_words_and_scored(tmp_path, open_page):
    items = [f"<Item {number}>" for number in range(17)]
    answers = [number % 5 for number in range(17)]
    phase = '{ name = "geq", kind = "questionnaire", questionnaire = "geq-post-game" }'
    write_data_file(tmp_path, "protocols/after.toml", f'title = "After"\nphases = [{phase}]')
    write_data_file(tmp_path, "questionnaires/geq-post-game.en.toml", f"items = {items}\nanchors = {list('abcde')}")
    async with web_server(config_data(tmp_path, pipelines={})) as (server, link):
        heard = heard_by(server.players["p1"])
        page = await open_page(f"{link}seat/p1/", width=700, height=700)
        server.players["p1"].sitting.protocol.start(plan_of(server, "after"))
        for item, answer in zip(items, answers, strict=True):
            await page.get_by_role("group", name=item).get_by_role("radio").nth(answer).check()
        await page.get_by_role("button", name="Confirm").click()
        (event,) = await until(lambda: [event for event in heard if event.kind == "questionnaire"])
    assert event.data["scores"] == load_key("geq-post-game").score(answers)
    assert event.data["scores"]["tiredness"] == 3


async def test_a_reports_crowded_table_breaks_a_long_name_but_no_number(open_page):
    report = Page("Report", [])
    report.table("Tests", [{"File": "recording_" * 20, "Note": "many words " * 30, "F": 123.4, "p": 1e-5}])
    page = await open_page("about:blank", 420, 600)
    await page.set_content(report.html.decode())
    name, _note, f, p = await page.locator("td").evaluate_all(COUNT_LINES)
    assert name > 1
    assert (f, p) == (1, 1)
