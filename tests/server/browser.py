"""A server with its pages, and a real Chromium to open them in."""

import shutil
from contextlib import asynccontextmanager

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from affectloop.clock import ManualClock
from affectloop.server.config import parse_config
from affectloop.server.live.loop import Server
from affectloop.server.web.app import serving
from tests.conftest import program

DISABLED_FEATURES = [
    # Each window would load the address bar's pop-ups, which takes five times as long as opening the window itself.
    "PreloadTopChromeWebUI",
    "WebUIOmniboxAimPopup",
    "WebUIOmniboxFullPopup",
    "WebUIOmniboxPopup",
    # This list replaces Playwright's own. Of that, these would use the network,
    "AimEnabled",
    "HttpsFirstBalancedModeAutoEnable",
    "HttpsUpgrades",
    "LensOverlay",
    "MediaRouter",
    "NetworkTimeServiceQuerying",
    "OptimizationHints",
    "PreconnectToSearch",
    # and these would get in Playwright's way.
    "AvoidCorsURLLoaderRestartOnRedirect",
    "AvoidUnnecessaryBeforeUnloadCheckSync",
    "DestroyProfileOnBrowserClose",
    "PaintHolding",
    "SuppressFullscreenFromUnfocusedView",
    "TcpPortRandomizationWin",
    "ThirdPartyStoragePartitioning",
]
FLAGS = [
    f"--disable-features={','.join(DISABLED_FEATURES)}",
    # Chromium would otherwise call home.
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-proxy-server",
]
OWN_ADDRESSES = ("http://127.0.0.1:", "blob:http://127.0.0.1:")
# Chromium itself logs these for a refused request or a stopped server, which tests bring about on purpose.
NETWORK_MESSAGES = ("Failed to load resource", "WebSocket connection to")
TIMEOUT_MS = 20_000

expect.set_options(timeout=TIMEOUT_MS)


@asynccontextmanager
async def web_server(data, clock=None):
    """Yields the server and the console's link."""
    if clock is None:
        clock = ManualClock()
    server = Server(parse_config(data), clock)
    async with serving(server) as link, server.running():
        yield server, link


@asynccontextmanager
async def chromium():
    """Starts a browser of its own, and yields a function that opens a page in it, as the fixture `open_page` does."""
    async with _started_browser() as browser, _watched_pages(browser) as opener:
        yield opener


@pytest_asyncio.fixture(scope="session", loop_scope="session")
async def shared_browser():
    """One browser for all the tests that use `open_page`."""
    async with _started_browser() as browser:
        yield browser


@pytest_asyncio.fixture(loop_scope="session")
async def open_page(shared_browser):
    """A function that opens a page, with storage of its own. Any error on it fails the test."""
    async with _watched_pages(shared_browser) as opener:
        yield opener


async def stop_scrolling(console):
    """Stop the console's traces until the next load. All else still follows the server, for far less CPU."""
    await console.evaluate("() => { window.requestAnimationFrame = () => {}; }")


def pytest_itemcollected(item):
    """A test that uses `open_page` is slow, and must run on the event loop that the shared browser belongs to."""
    if "open_page" in item.fixturenames:
        item.add_marker(pytest.mark.slow)
        item.add_marker(pytest.mark.asyncio(loop_scope="session"), append=False)


@asynccontextmanager
async def _started_browser():
    # The shell is Chromium without its windows and menus, and opens a page for half the work.
    path = shutil.which("chromium-headless-shell") or program("chromium", "chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        await browser.close()


@asynccontextmanager
async def _watched_pages(browser):
    problems = []

    async def open_watched_page(url, width=1400, height=1000, **options):
        page = await browser.new_page(viewport={"width": width, "height": height}, **options)
        page.set_default_timeout(TIMEOUT_MS)
        page.on("dialog", lambda dialog: dialog.accept())
        _collect_problems(page, problems)
        await page.goto(url)
        return page

    try:
        yield open_watched_page
    finally:
        for context in browser.contexts:
            await context.close()
    assert not problems


def _collect_problems(page, problems):
    """Notes each error that is thrown or logged, each missing script or style, and each request to another host."""

    def check_logged(message):
        if message.type == "error" and not message.text.startswith(NETWORK_MESSAGES):
            problems.append(message.text)

    def check_request(request):
        if not request.url.startswith(OWN_ADDRESSES):
            problems.append(f"asked another host for {request.url}")

    def check_response(response):
        if "/static/" in response.url and not response.ok:
            problems.append(f"did not find {response.url}")

    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("console", check_logged)
    page.on("request", check_request)
    page.on("response", check_response)
