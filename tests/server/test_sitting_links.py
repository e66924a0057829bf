"""A participant's link, and the routes that end and correct a sitting."""

from contextlib import asynccontextmanager
from socket import SOCK_STREAM

import aiohttp
import pytest
from playwright.async_api import expect
from yarl import URL

from affectloop.clock import ManualClock
from affectloop.server.live.loop import Server
from affectloop.server.web.app import serving
from tests.helpers import free_port, until
from tests.server.people import SLIDERS, filed, lab_config, profile_for, start, wear
from tests.server.test_http import TOKEN, status

pytestmark = pytest.mark.usefixtures("no_stalls")


@asynccontextmanager
async def web_lab(tmp_path, **options):
    """Yields the seat, the console's link, and a client with no token of its own."""
    server = Server(lab_config(tmp_path, **options), ManualClock())
    async with serving(server) as link, server.running(), aiohttp.ClientSession(URL(link).origin()) as client:
        yield server.players["p1"], link, client


async def operator(client, path, body=None):
    method = "GET" if body is None else "POST"
    async with client.request(method, f"/api/{path}", params={"token": TOKEN}, json=body) as response:
        return await response.json()


async def test_a_link_and_its_open_sockets_die_with_the_sitting(tmp_path):
    async with web_lab(tmp_path, seated="adalind", web={"token": TOKEN}) as (seat, _, client):
        hers = dict(URL((await operator(client, "players/p1/link"))["url"]).query)
        page, game = [await client.ws_connect(f"/seat/p1/{path}live", params=hers) for path in ("", "game/")]
        for socket in (page, game):
            await socket.receive_json()
        await seat.seat_async("bertolt")
        start(seat, {"title": "Own", "phases": [SLIDERS]})
        await page.send_json({"kind": "rate", "id": seat.sitting.protocol.screen["id"], "answers": [1, 1]})
        await game.send_json({"kind": "rating", "arguments": [1, 1]})
        for socket in (page, game):
            assert [message async for message in socket] == []
            assert socket.close_code == 4001
        assert seat.sitting.ratings == 0
        assert seat.sitting.protocol.running
        for path in ("", "live", "game/", "game/live", "clip/1"):
            assert await status(client, f"/seat/p1/{path}", params=hers) == 403
        assert "No device is waiting" in (await operator(client, "players/p1/link/approve", {"code": "1234"}))["error"]


async def test_the_routes_end_reassign_and_discard(tmp_path):
    async with web_lab(tmp_path, seated="bertolt", web={"token": TOKEN}) as (seat, _, client):
        wear(seat, "adalind")
        await seat.clock.advance(5)
        seat.disk.write_out()
        name = seat.sitting.recording.file.path.name
        assert "End its sitting first" in (await operator(client, f"recordings/{name}/discard", {}))["error"]
        ended = await operator(client, "players/p1/end", {})
        assert ended["participant"] is None
        assert ended["recording"] is None
        assert await status(client, "/health") == 200
        for path, body in (("calibration/start", {}), ("markers", {"text": "x"})):
            assert "Nobody is seated" in (await operator(client, f"players/p1/{path}", body))["error"]
        moved = await operator(client, f"recordings/{name}/reassign", {"participant": "adalind"})
        assert filed(tmp_path / "data") == {"adalind": {"adalind"}}
        await operator(client, f"recordings/{moved['name']}/discard", {})
        assert await operator(client, "files") == []


async def seat_in(console, person):
    await console.get_by_label("Participant", exact=True).fill(person)
    await console.keyboard.press("Enter")
    await expect(console.locator("#seated")).to_contain_text(person)


@pytest.mark.long
async def test_the_console_through_two_people_a_lost_sensor_and_the_labs_tablet(tmp_path, open_page):
    failed = profile_for("adalind", 28).model_copy(update={"valid": False, "accepted": True})
    failed.save(tmp_path / "data" / "profiles" / "a.json")
    async with web_lab(tmp_path, web={"token": TOKEN}) as (seat, link, _):
        console = await open_page(link)
        await expect(console.locator("#seated")).to_contain_text("Nobody is seated")
        wear(seat, "adalind")
        await seat.clock.advance(15)
        await seat_in(console, "adalind")
        await seat.clock.advance(15)
        await expect(console.locator("#steps")).to_contain_text("✓ Signal is good")
        await expect(console.locator("#steps")).to_contain_text("⚠ Calibration failed, but is in use")
        object.__setattr__(seat.sitting.pipelines[0].reading, "quality", 0.28)
        await expect(console.locator("#steps")).to_contain_text("⚠ Signal is weak (28 %)")
        tablet = await open_page(await console.get_by_role("link", name="participant's page").get_attribute("href"))

        start(seat)
        wear(seat, None)
        await seat.clock.advance(8)
        await expect(console.locator("#alarms")).to_contain_text("paused, because the signal was lost")
        await expect(tablet.locator("#screen")).to_contain_text("Please wait")
        wear(seat, "adalind")
        await seat.clock.advance(3)
        await console.get_by_role("button", name="Redo rest").click()
        await expect(tablet.locator("#screen")).to_contain_text("Relax")

        await console.get_by_role("button", name="End sitting").click()
        await expect(console.locator("#recording")).to_contain_text("Empty seat")
        await expect(tablet.locator("#code")).not_to_be_empty()
        await expect(console.locator("#waiting-devices")).to_contain_text(await tablet.inner_text("#code"))
        wear(seat, "bertolt")
        await seat.clock.advance(15)
        await seat_in(console, "bertolt")
        await console.get_by_role("button", name="Let it in for bertolt").click()
        await expect(tablet.locator("#screen")).to_contain_text("make yourself comfortable")

        for wearer in ("bertolt", None, "cosima"):  # and this time nobody ends the sitting
            wear(seat, wearer)
            await seat.clock.advance(10)
        await console.get_by_label("Who wears it now?").select_option("cut")
        await seat_in(console, "cosima")
        await seat.clock.advance(2)
    assert filed(tmp_path / "data") == {name: {name} for name in ("adalind", "bertolt", "cosima")}


@pytest.mark.long
async def test_an_open_console_says_who_was_seated_again_or_asks(tmp_path, open_page, monkeypatch):
    web = {"port": free_port(SOCK_STREAM)}
    async with web_lab(tmp_path, web=web) as (seat, link, _):
        console = await open_page(link)
        await seat_in(console, "adalind")
        start(seat)
    async with web_lab(tmp_path, web=web) as (seat, _, _):
        await expect(console.locator("#sitting-notice")).to_contain_text("adalind is seated again")
        await console.get_by_role("button", name="Resume").click()
        await until(lambda: seat.sitting.calibration.running)
    monkeypatch.setattr("affectloop.server.sittings.saved.SavedSitting.is_recent", False)
    async with web_lab(tmp_path, web=web) as (seat, _, _):
        await expect(console.locator("#seated")).to_contain_text("Nobody is seated")
        await console.get_by_role("button", name="Yes, go on with adalind").click()
        await expect(console.locator("#seated")).to_contain_text("adalind")
        await correct_mistakes(console, seat)


# While the operator reads the question, someone at another console seats the next person.
SLOW_CONFIRMATION = """() => { window.confirm = () => {
    const other = new XMLHttpRequest();
    other.open("POST", "/api/players/p1/participant", false);
    other.send('{"participant": "cosima"}');
    window.confirm = () => true;
    return true;
}; }"""


async def correct_mistakes(console, seat):
    data_dir = seat.server_config.data_dir
    wear(seat, "adalind")
    await console.get_by_role("button", name="Resume").dblclick()
    await until(lambda: seat.sitting.calibration.running)
    await seat.clock.advance(53)
    await console.get_by_role("button", name="Close", exact=True).click()
    await console.get_by_role("button", name="Show the result").click()
    await console.get_by_role("button", name="Accept the RMSSD threshold").dblclick()
    await expect(console.locator("#result")).to_contain_text("In use")
    assert len(list((data_dir / "profiles").iterdir())) == 1
    await console.get_by_placeholder("What happened?").fill("sneezed")
    await console.evaluate("() => { for (const _ of [1, 2]) document.querySelector('#mark button').click(); }")
    await expect(console.get_by_placeholder("What happened?")).to_be_empty()
    assert [event["kind"] for event in seat.sitting.history.since(0)["events"]].count("marker") == 1

    await console.get_by_text("Seated by mistake?").click()
    await console.evaluate(SLOW_CONFIRMATION)
    await console.get_by_role("button", name="Discard this sitting").click()
    await expect(console.locator("#error")).to_contain_text("nothing was done")
    assert seat.sitting.participant == "cosima"
    await console.locator("#files li", has_text="part 1 of").get_by_role("button", name="Discard").click()
    await expect(console.locator("#files")).not_to_contain_text("adalind")
    await console.get_by_role("button", name="Undo").click()
    await expect(console.locator("#files")).to_contain_text("profile · adalind")
