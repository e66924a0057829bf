"""Who may use which route, and what bad requests and bad pages get."""

import asyncio
import base64
import re
import socket

import aiohttp
import pytest
from yarl import URL

from affectloop.server.config import WebSettings
from affectloop.server.web import api, breathing, development, headsets, plan_seat, plans, saving, sockets, stored
from affectloop.server.web.access import OPERATOR, Access, Role
from tests.helpers import ROOT, config_data, play, until
from tests.server.browser import web_server
from tests.server.people import BEATS_ONLY

pytestmark = pytest.mark.usefixtures("no_stalls")

TOKEN = "the-operators-own-token"


@pytest.fixture
async def site(tmp_path, game, request):
    data = config_data(tmp_path, game, pipelines={"stress": {"threshold_ms": 28}})
    data["players"].append({"name": "p2", "devices": [BEATS_ONLY]})
    data["web"] |= getattr(request, "param", {})
    async with web_server(data) as (server, link), aiohttp.ClientSession(URL(link).origin()) as client:
        yield server, client


with_token = pytest.mark.parametrize("site", [{"token": TOKEN}], indirect=True)


async def status(client, path, method="GET", **options):
    async with client.request(method, path, **options) as response:
        return response.status


def routes():
    for module in (api, breathing, development, headsets, plan_seat, plans, saving, sockets, stored):
        for route in module.routes:
            yield route.method, re.sub(r"{action:(\w+).*}", r"\1", route.path).replace("{player}", "p1")


def test_any_address_but_loopback_needs_a_token_that_the_link_carries():
    key_of = {"p1": "a" * 24}.get
    assert not Access(WebSettings(), key_of).needs_token
    access = Access(WebSettings(host="0.0.0.0", public_host="lab-pc"), key_of)
    console, seat = (URL(access.link("/", player)) for player in (None, "p1"))
    tokens = (None, "guess", "é", "b" * 48, console.query["token"], seat.query["token"])
    assert [access.role(token, ["p1"]) for token in tokens] == [None, None, None, None, OPERATOR, Role("p1")]
    assert console.host == "lab-pc"
    for host in ("lab-pc:8750", "192.0.2.4"):
        assert access.refusal({"Host": host}) is None
    for host in ("other.example", "["):
        assert access.refusal({"Host": host})


@with_token
async def test_no_route_opens_without_a_token_and_the_participants_opens_only_their_own(site):
    _, client = site
    async with client.get("/api/players/p1/link", params={"token": TOKEN}) as response:
        theirs = dict(URL((await response.json())["url"]).query)
    pages = [("GET", path) for path in ("/", "/study/", "/seat/p2/", "/seat/p2/game/live")]
    for method, path in (*routes(), *pages):
        if path != "/health":
            assert await status(client, path, method) == 401, path
        if path != "/health" and not path.startswith("/seat/p1/"):
            assert await status(client, path, method, params=theirs) == 403, path
    assert await status(client, "/seat/p1/", params=theirs) == 200
    assert await status(client, "/", headers={"Authorization": f"Bearer {TOKEN}"}) == 200
    assert await status(client, "/api/players/p1/link.svg", params={"token": TOKEN}) == 200
    async with client.ws_connect("/seat/p1/live", params=theirs) as page:
        assert "facts" not in await page.receive_json()


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
    ],
)
async def test_another_site_is_refused_on_http_and_websocket(site, headers):
    _, client = site
    assert await status(client, "/api/state", headers=headers) == 403
    assert await status(client, "/api/players/p1/calibration/start", "POST", headers=headers) == 403
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        await client.ws_connect("/api/players/p1/live", headers=headers)


@pytest.mark.parametrize(
    ("path", "body", "code", "said"),
    [
        ("p9/markers", '{"text": "x"}', 404, "no such player"),
        ("p1/markers", "{", 400, "not JSON"),
        ("p1/markers", "[" * 5000, 400, "not JSON"),
        ("p1/markers", '{"text": "\\ud800"}', 400, "not JSON"),
        ("p1/markers", '{"txet": "x"}', 400, "Did you mean 'text'"),
        ("p1/markers", "x" * 20_000, 413, "size"),
        ("p1/difficulty", '{"level": 11}', 400, "10"),
        ("p1/participant", '{"participant": " "}', 400, "printable"),
        ("p1/calibration/start", '{"protocol": "strop"}', 400, "Did you mean 'stroop'"),
        ("p1/calibration/repeat", '{"phase": "rest"}', 400, "Start a protocol"),
        ("p1/calibration/accept", "", 400, "no finished calibration"),
    ],
    ids=range(11),
)
async def test_a_bad_request_gets_its_cause(site, path, body, code, said):
    async with site[1].post(f"/api/players/{path}", data=body) as response:
        assert response.status == code
        assert said in await response.text()


async def test_only_listed_files_can_be_downloaded(site, tmp_path):
    server, client = site
    (tmp_path / "data" / "private.xdf").write_text("private")
    name = server.players["p1"].sitting.recording.file.path.name
    assert await status(client, f"/api/files/recordings/{name}") == 200
    for path in ("/api/files/recordings/..%2Fprivate.xdf", "/api/files/%2E/private.xdf", "/static/..%2Fapp.py"):
        assert await status(client, URL(path, encoded=True)) == 404


@pytest.mark.slow
async def test_a_tab_that_stops_reading_delays_nothing_and_queues_nothing(site, game):
    server, client = site
    async with client.get("/health") as response:
        port = response.url.port
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(("127.0.0.1", port))
        key = base64.b64encode(bytes(16)).decode()
        headers = "Host: 127.0.0.1\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
        headers += f"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {key}"
        stalled.sendall(f"GET /api/players/p1/live HTTP/1.1\r\n{headers}\r\n\r\n".encode())
        async with client.ws_connect("/api/players/p1/live") as other:
            await other.receive_json()
            tasks = len(asyncio.all_tasks())
            await play(server, 100, game)
            assert len(game.values("stress/valid")) >= 100
            assert len(asyncio.all_tasks()) <= tasks + 2
            while (await other.receive_json())["now_s"] < 100:
                pass


async def test_a_console_that_cannot_be_updated_is_disconnected_rather_than_left_stale(site, monkeypatch):
    async with site[1].ws_connect("/api/players/p1/live") as console:
        await console.receive_json()
        monkeypatch.setattr(sockets.views, "detail", None)
        assert len([message async for message in console]) <= 1


async def test_nonsense_from_the_participants_page_is_ignored(site):
    server, client = site
    async with client.ws_connect("/seat/p1/live") as page:
        await page.receive_json()
        assert await status(client, "/api/players/p1/calibration/start", "POST") == 200
        screen = await page.receive_json()
        for text in ("{", "[]", '{"kind": "answer", "id": 1, "reaction_ms": NaN}', '{"kind": "go_on", "id": -1}'):
            await page.send_str(text)
        await page.send_json({"kind": "go_on", "id": screen["id"]})
        await until(lambda: server.players["p1"].sitting.calibration.log.current == "rest")


def test_every_route_is_documented():
    manual = (ROOT / "docs" / "http.md").read_text(encoding="utf-8")
    for method, path in routes():
        assert f"{method} {path.replace('/api/players/p1', '…').replace('p1', '{player}')}`" in manual
