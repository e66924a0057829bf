"""The built-in game, in headless Chromium."""

import asyncio

import aiohttp
from playwright.async_api import expect

from affectloop import Event
from affectloop.game_bridge.link import MAX_MESSAGES_A_SECOND
from tests.helpers import config_data, play, until
from tests.server.browser import web_server

expect.set_options(timeout=20_000)
SKY = "() => [...document.querySelector('canvas').getContext('2d').getImageData(4, 90, 1, 1).data]"
WORLD = "(await import('/static/game/main.js')).world"


def demo(tmp_path):
    player = {"devices": [{"type": "simulated", "history_s": 31}], "pipelines": {"stress": {"threshold_ms": 29.5}}}
    return config_data(tmp_path, **player, difficulty={"start": 3})


async def test_the_loop_closes_mistakes_bring_stress_and_breathing_brings_calm_and_health(tmp_path, open_page):
    async with web_server(demo(tmp_path)) as (server, link):
        player, heard = server.players["p1"], []
        player.listeners.append(lambda item: isinstance(item, Event) and heard.append(item))
        page = await open_page("about:blank", 480, 270)
        await page.clock.install()
        await page.goto(f"{link}seat/p1/game/?seed=3")
        await expect(page.locator("#state")).to_have_text("● Calm")
        calm_sky = await page.evaluate(SKY)

        async def pass_time(seconds):
            for _ in range(seconds):
                await play(server, 1)
                await page.clock.run_for(1000)

        def mistakes():
            return sum(event.data["mistakes"] for event in heard if event.kind == "score")

        await page.keyboard.press("Enter")
        await page.keyboard.down("ArrowRight")
        async with asyncio.timeout(120):
            while mistakes() < 3:  # a careless runner, who hops now and then
                await page.keyboard.down("Space")
                await page.clock.run_for(300)
                await page.keyboard.up("Space")
                await page.clock.run_for(700)
        await page.keyboard.up("ArrowRight")
        await page.evaluate(f"async () => {{ {WORLD}.hero.safeUntil_s = Infinity }}")
        await play(server, 40)
        await pass_time(2)
        await expect(page.locator("#state")).to_have_text("▲ Stressed")
        assert int(await page.locator("#level").text_content()) > 3
        assert (await page.evaluate(SKY))[2] < calm_sky[2] / 2

        health = await page.evaluate("document.querySelector('#health').value")
        await page.keyboard.press("ArrowDown")
        await until(lambda: player.state.facts["phase"] == "breathing")
        await expect(page.locator("#cue")).to_have_text("Breathe in")
        await pass_time(31)
        await until(lambda: player.state.facts["phase"] == "playing")
        assert await page.evaluate("document.querySelector('#health').value") == min(100, health + 75) > health
        await expect(page.locator("#state")).to_have_text("● Calm")
        assert int(await page.locator("#score").text_content()) == sum(
            e.data["points"] for e in heard if e.kind == "score"
        )

        await page.keyboard.press("ArrowDown")
        await until(lambda: player.state.facts["phase"] == "breathing")
        await page.close()
        await until(lambda: player.state.facts["phase"] == "playing")


async def test_hazards_rise_with_the_level_and_every_gap_can_be_jumped(tmp_path, open_page):
    async with web_server(demo(tmp_path)) as (_, link):
        page = await open_page(f"{link}seat/p1/game/")
        runs = await page.evaluate(
            """async () => {
              const { World } = await import("/static/game/world.js");
              return [1, 4, 7, 10].map((level) => {
                const [world, hazards] = [new World(level, level, () => {}), new Set()];
                for (let step = 0; step < 60_000; step++) {
                  const { hero } = world;
                  hero.safeUntil_s = Infinity;  // so only a fall can hurt
                  const atEdge = world.platforms.some(({ right }) => right - hero.x < 25 && right - hero.x > -12);
                  world.step({ right: true, jump: hero.vy < 0 || (atEdge && hero.vy === 0 && step % 2) }, level);
                  for (const thing of world.platforms.at(-1).things) if (thing.kind !== "spark") hazards.add(thing);
                }
                return { hazards: hazards.size, health: world.health, distance: world.hero.x };
              });
            }"""
        )
    hazards = [run["hazards"] for run in runs]
    assert hazards == sorted(hazards)
    assert hazards[-1] > 5 * hazards[0]
    assert all(run["health"] == 100 and run["distance"] > 100_000 for run in runs)


async def test_a_malformed_or_flooding_browser_game_is_counted_and_limited(tmp_path):
    async with (
        web_server(demo(tmp_path)) as (server, link),
        aiohttp.ClientSession() as client,
        client.ws_connect(f"{link}seat/p1/game/live") as game,
    ):
        assert (await game.receive_json())["facts"]["stress/valid"] == 1
        for text in ("{", '{"kind": "calibration/accept"}', '{"kind": "round", "arguments": ["a", 1]}'):
            await game.send_str(text)
        for _ in range(MAX_MESSAGES_A_SECOND):
            await game.send_json({"kind": "score", "arguments": [1, 0]})
        await until(lambda: server.link.dropped == {"malformed": 3, "limited": 3})
