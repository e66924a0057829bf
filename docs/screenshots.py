"""python -m docs.screenshots [FOLDER]: the manual's pictures, of the simulated player."""

import asyncio
import random
import sys
import tempfile
from pathlib import Path

from affectloop.clock import SystemClock
from affectloop.server.config import WebSettings
from affectloop.server.setup.app import SetUp
from tests.helpers import Game, config_data, play
from tests.server.browser import chromium, web_server
from tests.server.test_game import WORLD, demo
from tests.server.test_pages import start


async def answer_like_a_person(server, page, folder):
    runner, chance, pictured = server.players["p1"].sitting.protocol, random.Random(0), False
    while runner.progress():
        runner.go_on()
        await server.clock.advance(0.3)
        screen = runner.screen
        if screen["kind"] == "stimulus":
            congruent = screen["word"].lower() == screen["ink"]
            if not congruent and not pictured:
                await asyncio.sleep(0.5)
                pictured = await page.screenshot(path=folder / "stroop.png")
            slips = chance.random() < (0.02 if congruent else 0.07)
            runner.answer(
                screen["id"], "yellow" if slips else screen["ink"], chance.gauss(590 if congruent else 700, 80)
            )


async def game_in_both_looks(folder, scratch):
    async with web_server(demo(scratch)) as (server, link), chromium() as open_page:
        page = await open_page("about:blank", 800, 450)
        await page.clock.install()
        for name, wait_s, seed in (("calm", 1, 5), ("stressed", 48, 8)):
            await play(server, wait_s)
            await page.goto(f"{link}seat/p1/game/?seed={seed}")
            await page.get_by_text(name.capitalize()).wait_for()
            await page.evaluate("document.querySelector('#menu').hidden = true")
            await page.evaluate(f"async () => {{ const world = {WORLD}; world.hero.x = 540; world.step({{}}, 10) }}")
            await page.clock.run_for(4000)
            await page.screenshot(path=folder / f"game-{name}.png")


async def developers_pages(folder, scratch):
    scratch.mkdir()
    async with chromium() as open_page:
        async with SetUp(scratch, WebSettings(port=0), SystemClock()).serving() as link:
            page = await open_page(link, 1200, 640)
            await page.locator("#sensor").select_option("demo")
            await page.locator("#rules").select_option("target-arousal")
            await page.get_by_text("beats a minute").wait_for()
            await asyncio.sleep(16)
            await page.evaluate("document.querySelector('#saved').hidden = true")
            await page.screenshot(path=folder / "setup.png", full_page=True)
            await page.close()
        data = config_data(scratch, pipelines={})
        data["game"]["allow_forcing"] = True
        async with web_server(data) as (server, link):
            page = await open_page(link, 1360, 1500)
            await page.get_by_role("button", name="Building").click()
            await page.locator("#monitor summary").click()
            await play(server, 45)
            with Game() as game:
                for address, *values in (("hello",), ("p1/marker", "boss"), ("p1/round", 5, 0), ("p1/round", 5)):
                    game.say(server.link.port, f"/affectloop/{address}", *values)
                await asyncio.sleep(2)
            top, end = [await page.locator(part).bounding_box() for part in ("#forcing", "#monitor")]
            area = {"x": top["x"] - 6, "y": top["y"] - 6, "width": top["width"] + 12}
            await page.screenshot(
                path=folder / "forcing.png", clip={**area, "height": end["y"] + end["height"] - top["y"] + 22}
            )


async def main(folder):
    with tempfile.TemporaryDirectory() as scratch, Game() as game:
        await game_in_both_looks(folder, Path(scratch) / "game")
        await developers_pages(folder, Path(scratch) / "developer")
        data = config_data(Path(scratch), game, devices=[{"type": "simulated"}])
        async with web_server(data) as (server, link), chromium() as open_page:
            console, page = await open_page(link, 1360, 900), await open_page(f"{link}seat/p1/", 900, 560)
            await start(console, "stroop")
            await console.wait_for_selector("#running")
            await answer_like_a_person(server, page, folder)
            await play(server, 1)
            await asyncio.sleep(1)
            await console.locator("#result").screenshot(path=folder / "result.png")
            await console.get_by_role("button", name="Accept the RMSSD").click()
            await console.get_by_text("Accepted and in use").wait_for()
            await console.get_by_role("button", name="Close").click()
            await play(server, 270)
            await asyncio.sleep(1)
            await console.screenshot(path=folder / "console.png", full_page=True)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "images"))
