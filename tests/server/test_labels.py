"""From ratings on the participant's page to a live model, and the protocols that collect them."""

import shutil
import wave

import pytest
from playwright.async_api import expect

from affectloop import Event, InputError, Reading
from affectloop.analysis import analyze
from affectloop.analysis.learning.labels import spans_of_ratings
from affectloop.devices.files import open_file, xdf
from affectloop.server.protocols.schedule import Schedule
from tests.helpers import config_data, manual_server, play, until
from tests.server.browser import stop_scrolling, web_server
from tests.server.test_calibration import shipped

EMG = {"emg": {"window_s": 10, "baseline_s": 15}}
SIX_RATED_TRIALS = """title = "Mine"
phases = [{ name = "baseline", kind = "baseline", duration_s = 15 }, { kind = "trials", count = 6, steps = [
    { name = "play", kind = "play", duration_s = 20 },
    { name = "rating", kind = "questionnaire", questionnaire = "sliders" },
]}]"""


def plan_of(server, name):
    """The schedule of a protocol, in English and with no sound."""
    protocols, languages = shipped(server.config.data_dir)
    return Schedule(name, protocols[name], "en", languages["en"], "standard", False, server.config.data_dir)


def heard_by(player):
    """A list to which each of the player's later events is added."""
    heard = []

    def listen(item):
        if isinstance(item, Event):
            heard.append(item)

    player.listeners.append(listen)
    return heard


def set_load(server, load):
    """Hold the simulated player at a load from 0 to 1, whatever the game or the protocol does."""
    (device,) = server.players["p1"].devices
    device._load = lambda *_: load


def write_data_file(tmp_path, name, text):
    """Put a file of the user's own into the data folder."""
    path = tmp_path / "data" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def affect_heard_by(game, *keys):
    return [game.last(f"affect/{key}") for key in keys]


async def rate_with_sliders(page, pleasure_key, energy_key):
    confirm = page.get_by_role("button", name="Confirm")
    await page.get_by_role("slider", name="Pleasure").press(pleasure_key)
    await expect(confirm).to_be_disabled()
    await page.get_by_role("slider", name="Energy").press(energy_key)
    await confirm.click()
    await page.wait_for_selector("form", state="detached")


@pytest.mark.slow
async def test_flow_runs_on_a_players_affect(tmp_path, game):
    devices = [{"type": "simulated", "signals": ["emg", "ppg"], "load": 0}]
    data = config_data(tmp_path, game, devices=devices, pipelines=EMG, difficulty={"rules": "flow"})
    async with manual_server(data) as server:
        await play(server, 25, game)
        set_load(server, 1)
        await play(server, 30, game)
        assert affect_heard_by(game, "valid", "quadrant", "basis") == [1, "energetic-negative", "heuristic"]
        server.deliver("p1", Event("round", 0, {"points": -4, "mistakes": 2}))
        assert game.last("difficulty/level") == 3


@pytest.mark.long
async def test_sliders_train_a_model_that_the_console_switches_to(tmp_path, game, open_page):
    write_data_file(tmp_path, "protocols/mine.toml", SIX_RATED_TRIALS)
    data = config_data(tmp_path, game, devices=[{"type": "simulated", "signals": ["emg"], "load": 0}], pipelines=EMG)
    async with web_server(data) as (server, link):
        runner = server.players["p1"].sitting.protocol
        console = await open_page(link)
        await stop_scrolling(console)
        card = console.locator("#models")
        await console.get_by_role("button", name="Train on s01").click()
        await expect(card.get_by_role("progressbar")).to_be_visible()
        await card.get_by_role("button", name="Cancel").click()
        await console.get_by_role("button", name="Train on s01").click()
        await expect(card).to_contain_text("No file has labels", timeout=60_000)

        await console.get_by_label("Protocol").select_option("mine")
        await console.locator("#begin").click()
        await until(runner.progress)
        await console.goto("about:blank")  # the console is not needed meanwhile
        page = await open_page(f"{link}seat/p1/", width=600, height=600)
        await play(server, 15, game)
        for load, pleasure_key, energy_key in [(0.35, "End", "Home"), (1, "Home", "End")] * 3:
            set_load(server, load)
            while runner.screen["kind"] != "questionnaire":
                await play(server, 1, game)
            assert game.last("protocol/phase") == "rating"
            await rate_with_sliders(page, pleasure_key, energy_key)

        await console.goto(link)
        await stop_scrolling(console)
        await expect(card).to_contain_text("Ratings in this recording: 6")
        await console.get_by_role("button", name="Train on s01").click()
        await expect(card).to_contain_text("valence: 100 % right, chance 50 %; may be luck", timeout=90_000)
        await console.get_by_role("button", name="Use", exact=True).click()
        await expect(card).to_contain_text("in use")
        await play(server, 6, game)
        assert affect_heard_by(game, "basis", "quadrant") == ["model", "energetic-negative"]
        await expect(console.locator("#states")).to_contain_text("↖ Energetic-negative")
        await console.close()
        path = server.players["p1"].sitting.recording.file.path
    recorded = [item.values for item in open_file(path).items([xdf.READINGS]) if isinstance(item, Reading)]
    assert [reading.values for reading in analyze(path, "emg")] == recorded
    shutil.rmtree(tmp_path / "data" / "models")
    *_, last_without_model = analyze(path, "emg")
    assert last_without_model.values["basis"] == "heuristic"


async def test_the_users_clips_are_played_and_rated_and_a_broken_one_is_not(tmp_path, open_page):
    slowest_signal = [{"type": "simulated", "signals": ["ibi"]}]
    async with web_server(config_data(tmp_path, devices=slowest_signal, pipelines={})) as (server, link):
        runner = server.players["p1"].sitting.protocol
        heard = heard_by(server.players["p1"])
        with pytest.raises(InputError, match="has no clips"):
            runner.start(plan_of(server, "affect-clips"))
        broken = write_data_file(tmp_path, "clips/broken.MP4", "not a film")
        with wave.open(str(broken.with_name("tone #1.wav")), "wb") as sound:
            sound.setparams((1, 2, 8000, 0, "NONE", ""))
            sound.writeframes(bytes(8000))
        page = await open_page(f"{link}seat/p1/", width=700, height=600)
        runner.start(plan_of(server, "affect-clips"))
        await page.get_by_role("button", name="space bar").click()
        while runner.progress():
            screen = runner.screen
            if screen["kind"] == "questionnaire":
                await page.get_by_role("group", name="Pleasure").get_by_label("9").check()
                await page.get_by_role("group", name="Energy").get_by_label("3").check()
                await page.keyboard.press("Enter")
            if screen["kind"] in ("instruction", "clip", "questionnaire"):
                await until(lambda screen=screen: runner.screen is not screen)
            else:
                await server.clock.advance(5)
    assert [event.data for event in heard if event.kind == "rating"] == [{"valence": 1, "arousal": -0.5}]
    assert [event.data["clip"] for event in heard if "clip" in event.data] == ["tone #1.wav"]
    assert "broken.MP4 did not play" in runner.problem


async def test_an_aborted_trial_is_run_again_and_only_whole_answers_count(tmp_path):
    async with manual_server(config_data(tmp_path, pipelines={})) as server:
        runner = server.players["p1"].sitting.protocol
        heard = heard_by(server.players["p1"])
        runner.start(plan_of(server, "affect-sliders"))
        await until(lambda: runner.screen["kind"] == "instruction")
        runner.go_on()
        await play(server, 60)
        assert not server.players["p1"].sitting.calibration.running
        runner.abort()
        assert runner.can_resume
        runner.resume()
        await play(server, 47)
        for answers in ([0.5], [0.5, 7], [0.5, -1]):
            runner.rate(runner.screen["id"], answers)
        await play(server, 1)
    (span,) = spans_of_ratings(heard)
    assert span.end_s - span.start_s == pytest.approx(45, abs=0.5)
    assert span.labels["quadrant"] == "calm-positive"


async def test_the_console_draws_a_live_torso_map(tmp_path, open_page):
    data = config_data(tmp_path, devices=[{"type": "simulated", "signals": ["bsp"]}], pipelines={"bsp": {}})
    async with web_server(data) as (server, link):
        console = await open_page(link)
        await play(server, 8)
        await expect(console.locator(".torso circle")).to_have_count(54)
        await expect(console.locator("#states")).to_contain_text("valence only through a trained model")
