"""The steps of the guide "A breathing game" give what it says. `test_game.py` has what the pages then show."""

from dataclasses import replace

import pytest

from affectloop.server.demo import demo_config
from tests.helpers import free_port, play
from tests.manual.lab import operator_of

pytestmark = pytest.mark.usefixtures("fewer_chunks")


@pytest.mark.slow
async def test_the_demos_player_follows_the_pacer_and_the_level_falls_and_returns(tmp_path):
    config = replace(demo_config(("127.0.0.1", free_port()), "slow-breathing"), data_dir=tmp_path)
    async with operator_of(config) as operator:
        facts = operator.server.players["p1"].state.facts
        await play(operator.server, 2)
        assert 14 < facts["breath/rate"] < 21
        first_level = facts["difficulty/level"]

        await operator.post("/pacer/start")
        await play(operator.server, 30)
        assert facts["pacer/following"] > 0.9
        await play(operator.server, 20)
        assert facts["breath/rate"] == pytest.approx(6, abs=0.5)
        assert facts["difficulty/level"] < first_level

        await operator.post("/pacer/stop")
        await play(operator.server, 50)
        assert facts["difficulty/level"] == first_level
