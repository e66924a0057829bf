"""Makes the manual's pictures, all of them of the simulated player.

`python -m docs.screenshots` writes them all to docs/images/. Name some of the SCENES to make only theirs.
"""

import asyncio
import random
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from affectloop.clock import SystemClock
from affectloop.server.config import WebSettings, load_config
from affectloop.server.setup.app import SetUp
from affectloop.server.simulated_config import with_simulated_players
from tests.helpers import Game, config_data, play, simulated_arrays, until
from tests.manual.lab import operator_of
from tests.manual.pages import blocks_in
from tests.manual.running import run_affectloop
from tests.server.browser import chromium, web_server

DOCS = Path(__file__).resolve().parent
IMAGES = DOCS / "images"
PAGE_CATCHES_UP_S = 1.0
SLOW_STEP_MS = 120_000
MOVE_THE_HERO_INTO_VIEW = """async () => {
    const { world } = await import('/static/game/main.js');
    world.hero.x = 540;
    world.step({}, 10);
}"""


def rehearsal_config(scratch):
    """What `run emotibit-udp --simulate` runs."""
    return with_simulated_players(replace(load_config("emotibit-udp"), data_dir=scratch))


async def press(page, label):
    """Click the button with that label."""
    await page.get_by_role("button", name=label).click()


async def picture_from_to(page, first, last, name):
    """Save the part of the page from the top of one element to the bottom of another, with a margin."""
    top = await first.bounding_box()
    bottom = await last.bounding_box()
    area = {
        "x": top["x"] - 8,
        "y": top["y"] - 8,
        "width": top["width"] + 16,
        "height": bottom["y"] + bottom["height"] - top["y"] + 24,
    }
    await page.screenshot(path=IMAGES / name, clip=area, full_page=True)


async def let_the_weather_change(page, server):
    """Run the game's clock and the server's together, because a game that hears nothing for 3 s has no state."""
    for _ in range(5):
        await play(server, 1)
        await asyncio.sleep(1.5 * PAGE_CATCHES_UP_S)
        await page.clock.run_for(1000)


async def game(open_page, scratch):
    """The built-in game, while the player is calm and while they are stressed."""
    devices = [{"type": "simulated", "history_s": 31}]
    data = config_data(scratch, devices=devices, pipelines={"stress": {"threshold_ms": 29.5}}, difficulty={"start": 3})
    async with web_server(data) as (server, link):
        page = await open_page("about:blank", 800, 450)
        await page.clock.pause_at(0)  # so the picture is the same however busy the computer is
        for state, after_s, seed in (("Calm", 1, 5), ("Stressed", 38, 8)):
            await play(server, after_s)
            await page.goto(f"{link}seat/p1/game/?seed={seed}")
            await page.clock.run_for(100)
            await page.evaluate("document.querySelector('#menu').hidden = true")
            await page.evaluate(MOVE_THE_HERO_INTO_VIEW)
            await let_the_weather_change(page, server)
            await page.get_by_text(state).wait_for()
            await page.screenshot(path=IMAGES / f"game-{state.lower()}.png")


async def setup(open_page, scratch):
    """The set-up page, once its preview is full."""
    async with SetUp(scratch, WebSettings(port=0), SystemClock()).serving() as link:
        page = await open_page(link, 1200, 640)
        await page.locator("#sensor").select_option("demo")
        await page.locator("#rules").select_option("target-arousal")
        await page.get_by_text("beats a minute").wait_for(timeout=SLOW_STEP_MS)
        await asyncio.sleep(16)
        await page.evaluate("document.querySelector('#saved').hidden = true")  # it names the scratch folder
        await page.screenshot(path=IMAGES / "setup.png", full_page=True)


async def forcing(open_page, scratch):
    """The controls that set the state by hand, and the monitor with a game's messages."""
    data = config_data(scratch, pipelines={})
    data["game"]["allow_forcing"] = True
    async with web_server(data) as (server, link):
        page = await open_page(link, 1360, 1500)
        await press(page, "Building")
        await page.locator("#monitor summary").click()
        await play(server, 45)
        with Game() as sender:
            sender.say(server.link.port, "/affectloop/hello")
            sender.say(server.link.port, "/affectloop/p1/marker", "boss")
            sender.say(server.link.port, "/affectloop/p1/round", 5, 0)
            sender.say(server.link.port, "/affectloop/p1/round", 5)  # malformed, to show how that is reported
            await asyncio.sleep(2 * PAGE_CATCHES_UP_S)
        await page.set_viewport_size({"width": 1360, "height": 2400})  # or the bar at its foot covers the monitor
        await picture_from_to(page, page.locator("#forcing"), page.locator("#monitor"), "forcing.png")


def answer_like_a_person(protocol, chance):
    """People answer an incongruent word more slowly, and get it wrong more often."""
    screen = protocol.screen
    if screen["word"].lower() == screen["ink"]:
        wrong_share, usual_ms = 0.02, 590
    else:
        wrong_share, usual_ms = 0.07, 700
    colour = "yellow" if chance.random() < wrong_share else screen["ink"]
    protocol.answer(screen["id"], colour, chance.gauss(usual_ms, 80))


async def go_through_the_task(server, participants_page):
    """Answer every trial of the running protocol, and take a picture of the first incongruent word."""
    protocol = server.players["p1"].sitting.protocol
    chance = random.Random(0)
    has_picture = False
    while protocol.progress():
        protocol.go_on()
        await server.clock.advance(0.3)
        screen = protocol.screen
        if screen["kind"] != "stimulus":
            continue
        if not has_picture and screen["word"].lower() != screen["ink"]:
            await asyncio.sleep(PAGE_CATCHES_UP_S)
            await participants_page.screenshot(path=IMAGES / "stroop.png")
            has_picture = True
        answer_like_a_person(protocol, chance)


async def calibration(open_page, scratch):
    """The guide to a first participant: a Stroop trial, the result, and the console during play."""
    async with operator_of(rehearsal_config(scratch)) as operator:
        console = await open_page(operator.link, 1360, 900)
        await play(operator.server, 10)
        await console.get_by_placeholder("Pick or add a participant").fill("s02")
        await console.get_by_role("button", name="Seat", exact=True).click()
        await until(lambda: operator.server.players["p1"].sitting.participant == "s02")
        participants_page = await open_page(f"{operator.link}seat/p1/", 900, 560)
        await console.get_by_label("Protocol").select_option("stroop-short")
        await press(console, "Start calibration")
        await console.wait_for_selector("#running")
        await go_through_the_task(operator.server, participants_page)
        await play(operator.server, 1)
        await console.get_by_text("The calibration passed").wait_for()
        await console.locator("#result").screenshot(path=IMAGES / "result.png")

        await press(console, "Accept the fused detector")
        await console.get_by_text("Accepted and in use").wait_for()
        await press(console, "Close")
        await play(operator.server, 290)
        await asyncio.sleep(PAGE_CATCHES_UP_S)
        await console.screenshot(path=IMAGES / "console.png", full_page=True)


def shake(arrays, from_s, until_s):
    """Add the jolts of a moving hand to the pulse and the accelerometer, which are both at 25 Hz."""
    chance = np.random.default_rng(1)
    part = slice(25 * from_s, 25 * until_s)
    jolts = np.convolve(chance.normal(size=part.stop - part.start), np.hanning(9), "same")
    arrays["ppg"][part, 0] += 1000 * jolts
    arrays["acc"][part, 0] += 0.2 * jolts


async def pulses(open_page, scratch):
    """The console's trace of a good pulse, and of one from a hand that begins to move."""
    arrays = simulated_arrays([(0, 70)])
    shake(arrays, from_s=51, until_s=70)
    np.savez(scratch / "pulse.npz", **arrays)
    data = config_data(scratch, devices=[{"type": "file", "path": str(scratch / "pulse.npz")}])
    async with web_server(data) as (server, link):
        console = await open_page(link, 1360, 900)
        for name, after_s in (("pulse-good.png", 40), ("pulse-moving.png", 20)):
            await play(server, after_s)
            await asyncio.sleep(PAGE_CATCHES_UP_S)
            await console.locator("#traces figure", has_text="Pulse").screenshot(path=IMAGES / name)


async def rules(_open_page, scratch):
    """Three rule tables on ten minutes of changing load."""
    loads = [(0, 120), (0.8, 200), (0, 50), (0.8, 130), (0, 100)]
    np.savez(scratch / "simulated.npz", **simulated_arrays(loads))
    (IMAGES / "rules.png").unlink(missing_ok=True)  # the command overwrites nothing
    arguments = ["rules", "biofeedback", "relief", "target-arousal", "--on", str(scratch / "simulated.npz")]
    outcome = run_affectloop([*arguments, "--set", "detector=auto", "--plot", str(IMAGES / "rules.png")])
    assert outcome.exit_code == 0, outcome.printed


async def take_part(operator, participants_page, chance, leaves_after_s=None):
    """Take the next participant through the plan, with made-up answers."""
    await operator.post("/study/next")
    await press(participants_page, "I agree")
    await until(lambda: operator.server.players["p1"].sitting.protocol.progress())
    protocol = operator.server.players["p1"].sitting.protocol
    elapsed_s = 0
    while elapsed_s != leaves_after_s:
        step = await operator.step_of_the_study()
        if step is None:
            return
        if step["kind"] == "instructions":
            await operator.post("/study/go-on")
        elif protocol.screen["kind"] == "questionnaire":
            usual_valence = 0.4 if step["condition"] == "adaptive" else 0.1
            answers = [round(chance.gauss(usual_valence, 0.2), 2), round(chance.gauss(0.2, 0.2), 2)]
            protocol.rate(protocol.screen["id"], answers)
        elif protocol.screen["kind"] == "instruction":
            protocol.go_on()
        for _ in range(10):
            if protocol.screen["kind"] == "stimulus":
                answer_like_a_person(protocol, chance)
            await operator.server.clock.advance(0.5)
        elapsed_s += 5


async def study(open_page, scratch):
    """The plan of the guide to a study, with shorter play: its grid after a drop-out, and its report."""
    (plan,) = [block for block in blocks_in(DOCS / "running-a-study.md") if block.file_name]
    plan_file = scratch / plan.file_name
    plan_file.write_text(plan.text.replace("play_s = 300", "play_s = 60"), "utf-8")
    config = replace(rehearsal_config(scratch), plan=str(plan_file))
    chance = random.Random(2)
    async with operator_of(config) as operator:
        page = await open_page(f"{operator.link}study/", 1100, 700)
        participants_page = await open_page(f"{operator.link}seat/p1/", 320, 420)
        await take_part(operator, participants_page, chance)
        await take_part(operator, participants_page, chance, leaves_after_s=270)
        await page.evaluate("() => { window.prompt = () => 'Felt unwell'; }")
        await page.locator("[data-participant=s02]").get_by_text("Exclude").click()
        await page.get_by_text("Felt unwell").wait_for()
        await take_part(operator, participants_page, chance)
        await page.get_by_text("2 of 4 finished").wait_for()
        await page.locator("#running").screenshot(path=IMAGES / "study-grid.png")

        await take_part(operator, participants_page, chance)
        await take_part(operator, participants_page, chance)
        await press(page, "Report")
        address = await page.get_by_text("Open the report").get_attribute("href", timeout=SLOW_STEP_MS)
        report = await open_page(operator.link + address.removeprefix("/"), 1040, 800)
        heading = report.get_by_role("heading", name="Questionnaires").first
        last_table = report.locator("table", has_text="Questionnaires:").last
        await picture_from_to(report, heading, last_table, "study-report.png")


SCENES = {scene.__name__: scene for scene in (game, setup, forcing, calibration, pulses, rules, study)}


async def main(names):
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            async with chromium() as open_page:
                await SCENES[name](open_page, Path(scratch))


if __name__ == "__main__":
    chosen = sys.argv[1:]
    asyncio.run(main(chosen if chosen else SCENES))
