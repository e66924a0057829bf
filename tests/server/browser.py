"""A server with its pages, and a real Chromium to open them in."""

from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright

from affectloop.clock import ManualClock
from affectloop.server.config import parse_config
from affectloop.server.live.loop import Server
from affectloop.server.web.app import serving
from tests.conftest import program

# Chromium would otherwise call home.
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-proxy-server",
]
OWN = ("http://127.0.0.1:", "blob:http://127.0.0.1:")
ARROWS = ("ArrowLeft", "ArrowDown", "ArrowRight")


@asynccontextmanager
async def web_server(data, clock=None):
    """Yields the server and the console's link."""
    server = Server(parse_config(data), clock or ManualClock())
    async with serving(server) as link, server.running():
        yield server, link


@asynccontextmanager
async def chromium():
    """Yields a function that opens a page. Any script error, or request to another host, fails the test."""
    problems, path = [], program("chromium", "chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=FLAGS)

        async def open_page(url, width=1400, height=1000, **options):
            page = await browser.new_page(viewport={"width": width, "height": height}, **options)
            page.set_default_timeout(20_000)
            page.on("pageerror", lambda error: problems.append(error.stack))
            page.on("console", lambda line: "Content Security Policy" in line.text and problems.append(line.text))
            page.on("request", lambda sent: sent.url.startswith(OWN) or problems.append(sent.url))
            page.on("dialog", lambda dialog: dialog.accept())
            await page.goto(url)
            return page

        yield open_page
        await browser.close()
    assert not problems


@pytest.fixture
async def open_page():
    async with chromium() as opener:
        yield opener


async def right_key(page):
    """The position of the key whose colour is that of the word, judged from the page alone."""
    found = await page.wait_for_function(
        """() => {
          const word = document.querySelector(".word");
          const keys = [...document.querySelectorAll("#keys button")];
          return word && [keys.findIndex((key) => key.style.backgroundColor === word.style.color)];
        }"""
    )
    return (await found.json_value())[0]
