"""The console and the participant's page, in headless Chromium, against the simulated player."""

import json
from dataclasses import replace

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
from tests.server.browser import ARROWS, right_key, web_server

expect.set_options(timeout=20_000)
HOSTILE = '<img src=x onerror="alert(1)">../=1'


async def take_part(server, page, game=None, stop=lambda: False, slip_every=0):
    """Play the participant by key presses until the protocol ends, or `stop` says so."""
    runner, answers = server.players["p1"].sitting.protocol, 0
    await until(lambda: runner.progress())
    while runner.progress() and not stop():
        screen = runner.screen
        if screen["kind"] == "instruction":
            await expect(page.locator("#screen")).to_contain_text(screen["text"].splitlines()[0])
            await page.keyboard.press("Space")
        elif screen["kind"] == "stimulus":
            answers += 1
            slips = bool(slip_every) and answers % slip_every == 0
            await page.keyboard.press(ARROWS[(await right_key(page) + slips) % 3])
            await page.wait_for_selector(".cross")
        else:
            await server.clock.advance(0.3)
            game and game.listen()
            continue
        await until(lambda screen=screen: runner.screen is not screen)


async def start(console, protocol):
    await console.get_by_label("Protocol").select_option(protocol)
    await console.get_by_role("button", name="Start calibration").click()


async def test_the_published_calibration_by_key_presses_reaches_the_game(tmp_path, game, open_page):
    data = config_data(
        tmp_path, game, devices=[{"type": "simulated", "load": 1}], pipelines={"stress": {"threshold_ms": 2}}
    )
    async with web_server(data) as (server, link):
        console = await open_page(link)
        await console.get_by_label("Participant", exact=True).fill("Zoë")
        await console.keyboard.press("Enter")
        await expect(console.locator("#seated")).to_contain_text("Zoë")
        page = await open_page(await console.get_by_role("link", name="participant's page").get_attribute("href"))
        await start(console, "stroop")
        await console.goto("about:blank")  # the console is not needed meanwhile
        await take_part(server, page, game, slip_every=20)
        await expect(page.locator("#screen")).to_contain_text("Thank you")
        assert "calibrating" in game.values("phase")
        assert set(game.values("difficulty/level")) == {5}

        await console.goto(link)
        result = console.locator("#result")
        await expect(result).to_contain_text("Calm and stress separated")
        await expect(result.get_by_role("row", name="incongruent")).to_contain_text("11 of 11")
        await expect(result.get_by_role("row", name="incongruent")).to_contain_text("4 wrong, 0 missed of 80")
        await expect(result.get_by_role("row", name="rest")).to_contain_text("30 of 30")
        await play(server, 35, game)
        assert game.last("stress/stressed") == 0  # by the old threshold
        await result.get_by_role("button", name="Accept the RMSSD threshold").click()
        await until(lambda: game.last("stress/stressed") == 1)  # with the clock standing still
        await expect(console.locator("#states")).to_contain_text("Stressed")
        await expect(result).to_contain_text("configuration file sets threshold_ms")
        path = server.players["p1"].sitting.recording.file.path
    (profile,) = stored_profiles(server.config.profiles_dir).values()
    assert (profile.participant, profile.valid, profile.accepted) == ("Zoë", True, True)
    assert 18 < profile.stress.threshold_ms < 34
    (events,) = (stream for stream in pyxdf.load_xdf(path)[0] if stream["info"]["name"] == ["events"])
    trials = [event for (text,) in events["time_series"] if (event := json.loads(text))["kind"] == "calibration/trial"]
    assert len(trials) == 30 + 3 * 80
    assert all(0 < trial["reaction_ms"] < 20_000 for trial in trials)


async def test_reload_resumes_and_an_abort_keeps_the_finished_phases(tmp_path, game, open_page):
    async with web_server(config_data(tmp_path, game)) as (server, link):
        console, page = await open_page(link), await open_page(f"{link}seat/p1/")
        runner, log = server.players["p1"].sitting.protocol, server.players["p1"].sitting.calibration.log
        await console.get_by_label("Language").select_option("de")
        await console.get_by_label("Colour-blind palette").check()
        await console.get_by_label("Calm sound").check()
        await start(console, "stroop-short")
        await expect(console.locator("#protocol-note")).to_contain_text("Not the published protocol")
        await take_part(server, page, game, stop=lambda: log.current == "mixed" and runner.screen["kind"] == "stimulus")

        await page.reload()
        await console.reload()
        assert runner.screen["word"] in ("ROT", "GELB", "BLAU")
        await expect(page.locator(".word")).to_have_text(runner.screen["word"])
        await page.locator("#keys button").nth(await right_key(page)).click()
        await page.wait_for_selector(".cross")

        await console.get_by_role("button", name="Stop calibration").click()
        await expect(page.locator("#screen")).to_contain_text("angehalten")
        await expect(console.locator("#result")).to_contain_text("Still needed: mixed, incongruent")
        assert (list(log.phases), game.last("phase")) == (["rest", "practice"], "idle")

        await console.get_by_role("button", name="Resume").click()
        await take_part(server, page, game)
        before = dict(log.phases)
        await console.get_by_role("button", name="Repeat mixed").click()
        await take_part(server, page, game)
        assert [name for name in before if log.phases[name] != before[name]] == ["mixed"]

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
        assert pyxdf.load_xdf(await (await started.value).path())[0]
        server.players["p2"].sitting.recording.file.problem = "No space left."
        await expect(console.locator("#alarms")).to_contain_text("RECORDING STOPPED for p2")
    await expect(console.locator("#alarms")).to_contain_text("cannot be reached")


class Sweat(WindowedPipeline):
    name, label, settings_model, inputs = "sweat", "Sweat", WindowSettings, ("eda",)
    state_key, state_group = "damp", "sweat"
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
