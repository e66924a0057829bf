import subprocess

import pytest
from playwright.async_api import expect

from affectloop import Event
from affectloop.selfreport.annotations import newest_in
from affectloop.selfreport.questionnaires import load_key
from tests.conftest import program
from tests.helpers import config_data, play, until
from tests.server.browser import web_server
from tests.server.test_labels import heard_by, plan_of


async def test_a_trace_is_aligned_survives_a_failed_save_and_reaches_the_report(tmp_path, open_page):
    video = tmp_path / "screen.webm"
    subprocess.run(
        [program("ffmpeg", "ffmpeg"), "-v", "error", "-f", "lavfi", "-i", "testsrc=d=8.5:s=160x90:r=10", video],
        check=True,
    )
    async with web_server(config_data(tmp_path)) as (server, link):
        await play(server, 20)
        server.deliver("p1", Event("marker", 0, {"text": "<i>go</i>"}))
        await play(server, 20)
        server.disk.write_out()
        console = await open_page(link)
        page = await open_page(link + (await console.get_by_role("link", name="Annotate").get_attribute("href"))[1:])
        await page.get_by_label("Screen recording").set_input_files(video)
        await page.wait_for_function("() => video.readyState")
        await page.evaluate("() => { video.currentTime = 2; }")
        await page.get_by_label("Pause the video").select_option(label="0:20  <i>go</i>")
        await page.route("**/annotation", lambda route: route.abort())
        await page.get_by_role("button", name="Hand over").click()
        await page.keyboard.press("ArrowUp")  # paused, so it does not count
        await page.keyboard.press("Space")
        await page.wait_for_function("() => video.currentTime > 1.1 && video.playbackRate === 2")
        await page.mouse.wheel(0, -15_000)
        await page.keyboard.press("ArrowDown")
        await expect(page.get_by_role("alert")).to_contain_text("cannot be reached", timeout=20_000)
        await page.unroute("**/annotation")
        await page.reload()
        await page.get_by_role("button", name="Save the unsaved trace").click()
        await expect(page.get_by_role("status")).to_contain_text("Saved")
        (saved,) = newest_in(tmp_path / "data" / "annotations").values()
        assert (saved.participant, len(saved.values), saved.values[:2], saved.values[-1]) == ("s01", 9, [0, 0], 149)
        assert saved.offset_s == pytest.approx(18, abs=0.1)

        await console.get_by_role("button", name="Report", exact=True).click()
        address = await console.get_by_role("link", name="Open the report").get_attribute("href", timeout=90_000)
        report = await open_page(link + address[1:])
        await expect(report.locator("body")).to_contain_text("screen.webm, which starts at 1")
        await expect(report.get_by_role("cell", name="<i>go</i>")).to_be_visible()
        assert (await report.get_by_alt_text("Timeline").bounding_box())["height"] > 200


async def test_the_geq_is_asked_in_the_users_words_and_scored(tmp_path, open_page):
    phase = '{ name = "geq", kind = "questionnaire", questionnaire = "geq-post-game" }'
    items = [f"<Item {n}>" for n in range(17)]
    for name, text in {
        "protocols/after.toml": f'title = "After"\nphases = [{phase}]',
        "questionnaires/geq-post-game.en.toml": f"items = {items}\nanchors = {list('abcde')}",
    }.items():
        (path := tmp_path / "data" / name).parent.mkdir(parents=True)
        path.write_text(text)
    async with web_server(config_data(tmp_path, pipelines={})) as (server, link):
        heard, page = heard_by(server.players["p1"]), await open_page(f"{link}seat/p1/", height=700)
        server.players["p1"].sitting.protocol.start(plan_of(server, "after"))
        for n in range(17):
            await page.get_by_role("group", name=f"<Item {n}>").get_by_role("radio").nth(n % 5).check()
        await page.get_by_role("button", name="Confirm").click()
        (event,) = await until(lambda: [event for event in heard if event.kind == "questionnaire"])
    assert event.data["scores"] == load_key("geq-post-game").score([n % 5 for n in range(17)])
    assert event.data["scores"]["tiredness"] == 3
