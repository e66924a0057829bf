"""The console and the participant's page, in headless Chromium, against the simulated player."""

import errno
import itertools
import json
from dataclasses import replace
from unittest import mock

import pytest
import pyxdf
from playwright.async_api import expect

from affectloop import Reading
from affectloop.clock import ManualClock
from affectloop.devices.base import Lead
from affectloop.pipelines import Measure, WindowedPipeline, WindowSettings
from affectloop.pipelines.profile import stored_profiles
from affectloop.plugins import Plugin
from affectloop.server.config import parse_config
from affectloop.server.live.loop import Server
from affectloop.server.web.app import serving
from tests.helpers import config_data, play, until
from tests.server.browser import stop_scrolling, web_server

HOSTILE = '<img src=x onerror="alert(1)">../=1'
ARROWS = ("ArrowLeft", "ArrowDown", "ArrowRight")
SMALL = {"width": 400, "height": 300}  # a small page is quick to draw
# Waits for a word that it has not seen yet, and gives the position of the key that has the word's colour.
FIND_RIGHT_KEY = """async () => {
  const newWord = () => document.querySelector(".word:not([data-seen])");
  while (!newWord()) await new Promise(requestAnimationFrame);
  const word = newWord();
  word.dataset.seen = "";
  const keys = [...document.querySelectorAll("#keys button")];
  return keys.findIndex((key) => key.style.backgroundColor === word.style.color);
}"""


async def start(console, protocol):
    """Start a calibration from the console."""
    await console.get_by_label("Protocol").select_option(protocol)
    await console.get_by_role("button", name="Start calibration").click()


async def take_part(server, page, game, answer, stop=None):
    """Be the participant until the protocol ends, or `stop` says so. `answer` gets the screen of each word."""
    runner = server.players["p1"].sitting.protocol
    await until(runner.progress)
    while runner.progress():
        screen = runner.screen
        if stop is not None and stop():
            return
        if screen["kind"] == "instruction":
            first_line = screen["text"].splitlines()[0]
            await expect(page.locator("#screen")).to_contain_text(first_line)
            await page.keyboard.press("Space")
        elif screen["kind"] == "stimulus":
            await answer(screen)
        else:
            await server.clock.advance(0.3)
            game.listen()
            continue
        await until(lambda screen=screen: runner.screen is not screen)


def answering_by_keys(page, wrong_every):
    """An `answer` for `take_part` that judges each word from the page alone, and now and then presses a wrong key."""
    numbers = itertools.count(1)

    async def answer(_):
        key = await page.evaluate(FIND_RIGHT_KEY)
        if next(numbers) % wrong_every == 0:
            key = (key + 1) % len(ARROWS)
        await page.keyboard.press(ARROWS[key])

    return answer


def recorded_events(path, kind):
    """The events of that kind in a recording, as pyxdf reads them."""
    streams, _ = pyxdf.load_xdf(path)
    (stream,) = (stream for stream in streams if stream["info"]["name"] == ["events"])
    events = [json.loads(text) for (text,) in stream["time_series"]]
    return [event for event in events if event["kind"] == kind]


@pytest.mark.long
@pytest.mark.timeout(400)  # its 270 key presses are slow on a busy machine
async def test_the_published_calibration_by_key_presses_reaches_the_game(tmp_path, game, open_page):
    devices = [{"type": "simulated", "signals": ["ppg"], "load": 1}]
    data = config_data(tmp_path, game, devices=devices, pipelines={"stress": {"threshold_ms": 2}})
    async with web_server(data) as (server, link):
        console = await open_page(link)
        await console.get_by_label("Participant", exact=True).fill("Zoë")
        await console.keyboard.press("Enter")
        await expect(console.locator("#seated")).to_contain_text("Zoë")
        own_link = await console.get_by_role("link", name="participant's page").get_attribute("href")
        page = await open_page(own_link, **SMALL)
        await start(console, "stroop")
        await until(server.players["p1"].sitting.protocol.progress)
        await console.goto("about:blank")  # the console is not needed meanwhile
        await take_part(server, page, game, answering_by_keys(page, wrong_every=20))
        await expect(page.locator("#screen")).to_contain_text("Thank you")
        assert "calibrating" in game.values("phase")
        assert set(game.values("difficulty/level")) == {5}

        await play(server, 35, game)
        await console.goto(link)
        result = console.locator("#result")
        await expect(result).to_contain_text("The calibration passed")
        await expect(result).to_contain_text("Heart rate answered the task")
        await expect(result.locator("button.primary")).to_have_text("Accept the fused detector")
        await expect(result.get_by_role("row", name="incongruent")).to_contain_text("11 of 11")
        await expect(result.get_by_role("row", name="incongruent")).to_contain_text("4 wrong, 0 missed of 80")
        await expect(result.get_by_role("row", name="rest")).to_contain_text("30 of 30")
        assert game.last("stress/stressed") == 0  # by the old threshold
        await result.get_by_role("button", name="Accept the RMSSD threshold").click()
        await until(lambda: game.last("stress/stressed") == 1)  # with the clock standing still
        await expect(console.locator("#states")).to_contain_text("Stressed")
        await expect(result).to_contain_text("configuration file sets threshold_ms")
        path = server.players["p1"].sitting.recording.file.path
    (profile,) = stored_profiles(server.config.profiles_dir).values()
    assert (profile.participant, profile.valid, profile.accepted) == ("Zoë", True, True)
    assert 18 < profile.stress.threshold_ms < 34
    trials = recorded_events(path, "calibration/trial")
    assert len(trials) == 30 + 3 * 80
    assert all(0 < trial["reaction_ms"] < 20_000 for trial in trials)


@pytest.mark.long
async def test_reload_resumes_and_an_abort_keeps_the_finished_phases(tmp_path, game, open_page):
    devices = [{"type": "simulated", "signals": ["ppg", "eda"], "load": 0}]
    async with web_server(config_data(tmp_path, game, devices=devices)) as (server, link):
        console = await open_page(link)
        await stop_scrolling(console)
        page = await open_page(f"{link}seat/p1/", **SMALL)
        runner = server.players["p1"].sitting.protocol
        log = server.players["p1"].sitting.calibration.log

        async def answer(screen):  # without the page, whose keys the test above presses
            runner.answer(screen["id"], screen["ink"], 600)

        def shows_a_mixed_word():
            return log.current == "mixed" and runner.screen["kind"] == "stimulus"

        await console.get_by_label("Language").select_option("de")
        await console.get_by_label("Colour-blind palette").check()
        await console.get_by_label("Calm sound").check()
        await start(console, "stroop-short")
        await expect(console.locator("#protocol-note")).to_contain_text("Not the published protocol")
        await take_part(server, page, game, answer, stop=shows_a_mixed_word)

        await page.reload()
        await console.reload()
        await stop_scrolling(console)
        assert runner.screen["word"] in ("ROT", "GELB", "BLAU")
        await expect(page.locator(".word")).to_have_text(runner.screen["word"])
        right_key = await page.evaluate(FIND_RIGHT_KEY)
        assert right_key >= 0
        await page.locator("#keys button").nth(right_key).click()
        await page.wait_for_selector(".cross")

        await console.get_by_role("button", name="Stop calibration").click()
        await expect(page.locator("#screen")).to_contain_text("angehalten")
        await expect(console.locator("#result")).to_contain_text("Still needed: mixed, incongruent")
        assert list(log.phases) == ["rest", "practice"]
        assert game.last("phase") == "idle"

        await console.get_by_role("button", name="Resume").click()
        await take_part(server, page, game, answer)
        await expect(console.get_by_role("button", name="Accept the fused detector")).to_be_visible()
        before = dict(log.phases)
        await console.get_by_role("button", name="Repeat mixed").click()
        await expect(console.locator("#running")).to_be_visible()
        await take_part(server, page, game, answer)
        assert [name for name in before if log.phases[name] != before[name]] == ["mixed"]

        await expect(console.locator("#running")).to_be_hidden()
        await console.get_by_role("button", name="Accept the fused detector").click()
        await expect(console.locator(".parts")).to_contain_text("Skin responses")
        assert game.last("stress/valid") == 1


async def test_the_console_says_what_to_do_keeps_text_as_text_and_works_by_keyboard(tmp_path, game, open_page):
    data = config_data(tmp_path, game, devices=[{"type": "emotibit-osc", "port": 0}])
    data["players"].append({"name": "p2", "devices": [{"type": "simulated"}]})
    async with web_server(data) as (server, link):
        console = await open_page(link, width=420)
        await expect(console.locator("#states")).to_contain_text("tick OSC in its output list")
        await expect(console.locator("#devices")).to_contain_text("disconnected")
        await console.get_by_role("button", name="p2").press("Enter")
        await expect(console.locator("#devices")).to_contain_text("simulated")
        await console.get_by_label("Participant", exact=True).fill(HOSTILE)
        await console.keyboard.press("Enter")
        await expect(console.locator("#seated")).to_contain_text(HOSTILE)
        await console.get_by_label("Text").fill(HOSTILE)
        await console.keyboard.press("Enter")
        await expect(console.locator("#markers")).to_contain_text(HOSTILE)
        assert await console.locator("main img").count() == 0

        await console.get_by_label("Difficulty", exact=True).select_option("9")
        await until(lambda: game.last("difficulty/level", "p2") == 9)
        await expect(console.locator("#changes")).to_contain_text("set by the operator")
        await play(server, 31)
        await expect(console.locator("[data-measure=heart_rate_bpm]")).to_contain_text("bpm")
        await expect(console.locator("#states")).to_contain_text("Not calibrated yet")
        assert await console.evaluate("document.documentElement.scrollWidth") <= 420

        server.disk.write_out()
        async with console.expect_download() as started:
            await console.get_by_role("link", name="onerror").click()
        download = await started.value
        streams, _ = pyxdf.load_xdf(await download.path())
        assert streams
        file = server.players["p2"].sitting.recording.file
        with mock.patch.object(file, "_write_backlog", side_effect=OSError(errno.ENOSPC, "No space left")):
            await expect(console.locator("#alarms")).to_contain_text("RECORDING STOPPED for p2")
    await expect(console.locator("#alarms")).to_contain_text("cannot be reached")


class Sweat(WindowedPipeline):
    """A plug-in's pipeline, of which the console knows nothing."""

    name = "sweat"
    label = "Sweat"
    settings_model = WindowSettings
    inputs = ("eda",)
    state_key = "damp"
    state_group = "sweat"
    measures = (
        Measure("mean_us", "Mean level", "µS"),
        Measure("damp", "Skin", shown_as="state", states=("Dry", "Damp")),
    )

    def feed(self, chunk): ...

    def forget(self, before_s): ...

    def read(self, start_s, end_s):
        return Reading(self.name, start_s, end_s, True, 1.0, None, {"mean_us": 2.25, "damp": 1})


async def test_another_pipeline_gets_a_panel_with_no_page_code(tmp_path, open_page):
    config = parse_config(config_data(tmp_path))
    (player,) = config.players
    player = replace(player, pipelines=(*player.pipelines, Plugin("sweat", Sweat, WindowSettings())))
    server = Server(replace(config, players=(player,)), ManualClock())
    async with serving(server) as link, server.running():
        await play(server, 31)
        console = await open_page(link)
        await expect(console.locator("[data-pipeline=sweat]")).to_contain_text("2.25 µS")
        await expect(console.locator("#states")).to_contain_text("Damp")


async def test_the_console_names_the_bad_leads(tmp_path, open_page):
    async with web_server(config_data(tmp_path)) as (server, link):
        await play(server, 1)
        server.players["p1"].devices[0].status.leads = [Lead("F1", 0, 0, "good"), Lead("F2", 1, 0, "flat")]
        console = await open_page(link)
        await expect(console.locator("#devices")).to_contain_text("Check F2 (flat)")
