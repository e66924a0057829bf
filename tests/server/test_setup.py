"""The set-up page of `affectloop run`, and what `demo` shows."""

import asyncio
import tomllib

import aiohttp
import pytest

from affectloop import InputError, configs
from affectloop.analysis.learning.simulated_boredom import save_simulated_model
from affectloop.clock import ManualClock, SystemClock
from affectloop.game_bridge.rules import load_table
from affectloop.server.config import WebSettings, load_config
from affectloop.server.demo import BOREDOM_MODEL, demo_config
from affectloop.server.live.loop import Server
from affectloop.server.setup import drafts
from affectloop.server.setup.app import SetUp
from tests.helpers import manual_server, play

pytestmark = pytest.mark.usefixtures("no_stalls")


@pytest.mark.parametrize("preset", configs.shipped("presets"))
def test_every_preset_takes_the_choices_and_keeps_its_comments(tmp_path, preset):
    text = drafts.draft(tmp_path, preset, "relief", allow_forcing=True)
    config = drafts.checked(text, tmp_path)
    assert config.players[0].rules == load_table("relief")
    assert config.game.allow_forcing
    assert config.players[0].devices == load_config(preset).players[0].devices
    assert text.startswith("# ")


def test_saving_never_overwrites_or_leaves_the_folder(tmp_path):
    text = drafts.draft(tmp_path, "osc", None, allow_forcing=False)
    assert drafts.save(text, tmp_path, "Labor Süd") == drafts.save(text, tmp_path, "Labor Süd.toml")
    for other, name, said in (
        (text + "\n# more", "Labor Süd", "exists"),
        (text, "../a", "plain"),
        ("a =", "b", "TOML"),
    ):
        with pytest.raises(InputError, match=said):
            drafts.save(other, tmp_path, name)
    assert [path.name for path in tmp_path.iterdir()] == [drafts.sensor_choices(tmp_path)[0]["name"]]


@pytest.mark.slow
async def test_the_page_shows_the_signal_and_saves_a_file_that_runs(tmp_path, game, open_page):
    setup = SetUp(tmp_path, WebSettings(port=0), SystemClock())
    async with setup.serving() as link:
        foreign = {"Origin": "http://elsewhere.invalid"}
        async with aiohttp.request("POST", f"{link}setup/try", json={"text": ""}, headers=foreign) as response:
            assert response.status == 403
        page = await open_page(link)
        await page.locator("#sensor").select_option("demo")
        first, _, last = await page.locator("#sensor optgroup").evaluate_all(
            "groups => groups.map(group => [group.label, ...[...group.children].map(option => option.value)])"
        )
        assert first == ["Common presets", "polar", "ble-heart", "emotibit-udp", "demo"]
        assert last == ["Replications with no validation", "bsp", "bsp-actiview", "procomp", "procomp-lsl", "cnap"]
        await page.locator("#rules").select_option("anti-boredom")
        await page.locator("#rules-warning", has_text="ask about boredom").wait_for()
        await page.locator("#traces [data-signal=ppg]").wait_for()
        await page.get_by_text("The signal arrives").wait_for()

        await page.locator("#settings summary").click()
        text = await page.locator("#text").input_value()
        await page.locator("#text").fill(f'[[players]]\ndevices = [{{ type = "emotibit-udp", port = {game.port} }}]')
        await page.locator("#try").click()
        await page.locator("#status", has_text="already in use").wait_for()
        await page.locator("#start").click()
        await page.locator("#saved", has_text="Nothing was saved").wait_for()
        assert not setup.saved.done()

        await page.locator("#text").fill(text.replace("[game]\n", "[game]\nlisten_port = 0\n"))
        await page.locator("#name").fill("lab")
        await page.reload()
        await page.locator("#rules").select_option("relief")
        await page.wait_for_function("document.getElementById('text').value.includes('relief')")
        await page.locator("#start").click()
        async with asyncio.timeout(20):
            path = await setup.saved
    assert list(tmp_path.iterdir()) == [tmp_path / "lab.toml"]
    config = load_config(str(path))
    assert (config.players[0].rules, config.game.listen_port) == (load_table("relief"), 0)


def test_choices_go_into_edited_settings_or_are_refused(tmp_path):
    (tmp_path / "my rules.toml").write_text("period_s = 7")
    edited = drafts.draft(tmp_path, "osc", "my rules.toml", allow_forcing=False) + "# mine\n"
    text = drafts.draft(tmp_path, "osc", None, allow_forcing=True, text=edited)
    assert text == drafts.draft(tmp_path, "osc", "my rules.toml", allow_forcing=True) + "# mine\n"
    assert drafts.draft(tmp_path, "osc", "", None, text) == text.replace("my rules.toml", "biofeedback")
    with pytest.raises(InputError, match="Set `rules` there yourself"):
        drafts.draft(tmp_path, "osc", "flow", False, text='players = [{ devices = [{ type = "simulated" }] }]')


@pytest.mark.slow
async def test_the_demo_preset_gives_a_state_with_no_profile(tmp_path):
    text = drafts.draft(tmp_path, "demo", None, allow_forcing=False)
    data = tomllib.loads(text) | {"data_dir": str(tmp_path), "game": {"listen_port": 0}, "outputs": []}
    async with manual_server(data) as server:
        await play(server, 20)
        assert server.players["p1"].heard.facts["stress/valid"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("extras", [(), ("iprv", "bsp", "boredom")])
async def test_the_demo_knows_every_state_within_15_s(tmp_path, monkeypatch, game, extras):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("affectloop.server.demo._port_or_any", lambda *_: 0)
    if extras:
        save_simulated_model(BOREDOM_MODEL)
    config = demo_config(("127.0.0.1", game.port), None, extras)
    async with Server(config, ManualClock()).running() as server:
        await play(server, 3, game)
        await server.settled()
        sitting = server.players["p1"].sitting
        keys = ["stress/valid", "affect/valence_valid", "affect/arousal_valid"]
        keys += ["iprv/valid", "boredom/valid"] if extras else []
        assert {key: game.last(key) for key in keys} == dict.fromkeys(keys, 1)
        if extras:
            assert next(own for own in sitting.pipelines if own.name == "bsp").pipeline.picture()
            assert sitting.models.learners["boredom"].model.card.simulated
            assert game.last("boredom/bored") == 1
            await play(server, 40, game)
            assert game.last("boredom/bored") == 0


@pytest.mark.slow
async def test_the_demos_player_stays_calm_until_its_game_is_played(tmp_path, monkeypatch, game):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("affectloop.server.demo._port_or_any", lambda *_: 0)
    async with Server(demo_config(("127.0.0.1", game.port), with_game=True), ManualClock()).running() as server:
        await play(server, 75, game)
    assert 1 in game.values("stress/valid")
    assert 1 not in game.values("stress/stressed")
