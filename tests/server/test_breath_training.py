"""The pacer, how well it is followed, and the resonance protocol, with the simulated player."""

import numpy as np
import pytest

from affectloop import Event
from affectloop.pacing import Pace, PaceChoice, Pacing
from affectloop.pipelines.profile import current_profile, current_resonance
from affectloop.server.breathing.following import Following
from affectloop.server.config import parse_config
from tests.helpers import Game, config_data, manual_server, play, until
from tests.manual.lab import operator_of
from tests.plans.lab import lab_in, write_plan
from tests.server.test_labels import heard_by

pytestmark = pytest.mark.usefixtures("fewer_chunks")

BOX = {"breaths_a_minute": 3.75, "in_share": 0.5, "hold_in_s": 4, "hold_out_s": 4}


def with_a_strap(tmp_path, game=None, device=(), **player):
    devices = [{"type": "simulated", "signals": ["ibi"], **dict(device)}]
    return config_data(tmp_path, game, devices=devices, participant="ada", **player)


@pytest.mark.parametrize("seed", range(5))
def test_a_change_of_pace_keeps_the_place_in_the_breath(seed):
    random = np.random.default_rng(seed)
    before, after = (
        Pace(breaths_a_minute=random.uniform(3, 7), in_share=random.uniform(0.2, 0.8), hold_in_s=random.choice([0, 2]))
        for _ in range(2)
    )
    pacing = Pacing(before, 0.0)
    for time_s in random.uniform(0, 100, 50):
        assert pacing.changed_to(after, time_s).at(time_s).fullness == pytest.approx(pacing.at(time_s).fullness)


def test_an_own_rate_that_is_too_quick_for_the_holds_gives_way_to_six():
    choice = PaceChoice(hold_in_s=4, hold_out_s=4)
    assert [choice.for_person(rate).breaths_a_minute for rate in (None, 5, 7)] == [6, 5, 6]


def score_of(facts_at):
    """How well a breath follows a pacer at 6 a minute, after 40 s."""
    following = Following()
    for time_s in np.arange(0, 40, 0.25):
        following.note(time_s, Pacing(Pace(breaths_a_minute=6), 0.0), facts_at(time_s))
    return following.score


def breath_at(breaths_a_minute, late_s):
    own = Pacing(Pace(breaths_a_minute=breaths_a_minute, in_share=0.5), late_s)
    return lambda time_s: {"breath/phase_valid": 1, "breath/fullness": own.at(time_s).fullness}


def test_following_is_high_only_for_a_breath_in_step_and_unknown_without_one():
    assert score_of(breath_at(6, late_s=0.8)) > 0.95
    assert score_of(breath_at(6, late_s=5)) == 0
    assert score_of(breath_at(15, late_s=0)) < 0.3
    assert score_of(lambda _: {"breath/valid": 1, "breath/rate": 6.6}) == 0.75
    assert score_of(lambda _: {"breath/valid": 1, "breath/rate": 14}) == 0
    assert score_of(lambda _: {}) is None


async def test_a_game_starts_the_pacer_hears_it_ten_times_a_second_and_stops_it(tmp_path):
    with Game() as game:
        async with manual_server(with_a_strap(tmp_path, game)) as server:
            seat = server.players["p1"]
            game.say(server.link.port, "/affectloop/p1/pacer/start", *map(float, BOX.values()))
            await until(lambda: seat.state.facts["pacer/active"])
            stages = []
            for _ in range(5):
                await play(server, 2, game)
                stages.append((game.last("pacer/stage"), round(game.last("pacer/fullness"), 1)))
                await play(server, 2, game)
            assert stages == [("in", 0.5), ("hold_in", 1), ("out", 0.5), ("hold_out", 0), ("in", 0.5)]
            assert len(set(game.values("pacer/fullness"))) >= 39  # those of a breath in, at the least

            game.say(server.link.port, "/affectloop/p1/pacer/stop")
            await until(lambda: not seat.state.facts["pacer/active"])
            assert (seat.state.facts["pacer/stage"], seat.state.facts["pacer/rate"]) == ("none", 0)


async def test_the_settings_pacer_waits_for_a_calibration_and_a_games_pace_does_not_reach_the_next_person(tmp_path):
    async with manual_server(with_a_strap(tmp_path, pacer={"running": True, "breaths_a_minute": 5})) as server:
        seat = server.players["p1"]
        rates = [seat.state.facts["pacer/rate"]]
        for kind, data in [("calibration/phase", {"name": "rest"}), ("pacer/start", BOX)]:
            server.deliver("p1", Event(kind, 0, data))
            rates.append(seat.state.facts["pacer/rate"])
        server.deliver("p1", Event("calibration/phase", 0, {"name": "abort"}))
        rates.append(seat.state.facts["pacer/rate"])
        await seat.seat_async("bob", "auto")
        assert [*rates, seat.state.facts["pacer/rate"]] == [5, 0, 0, 3.75, 5]


async def search(operator):
    """Run the resonance protocol, and give what the console shows of it."""
    await operator.post("/calibration/start", protocol="resonance")
    await operator.post("/calibration/continue")
    await play(operator.server, 781)
    return (await operator.get(""))["breathing"]


@pytest.mark.slow
async def test_the_resonance_rate_is_found_stored_and_paced_at_the_next_visit(tmp_path):
    config = parse_config(with_a_strap(tmp_path, device={"resonance_a_minute": 5}))
    async with operator_of(config) as operator:
        heard = heard_by(operator.server.players["p1"])
        found = (await search(operator))["resonance"]
    assert found["breaths_a_minute"] == 5
    assert [rate["breaths_a_minute"] for rate in found["curve"]] == [4.5, 5, 5.5, 6, 6.5, 7]
    paces = [event.data["pace"] for event in heard if event.kind == "pacer"]
    assert [pace and pace["breaths_a_minute"] for pace in paces] == [7, 6.5, 6, 5.5, 5, 4.5, None]

    (recording,) = config.recordings_dir.iterdir()
    assert current_resonance(config.profiles_dir, "Ada").source == recording.name
    assert current_profile(config.profiles_dir, "ada") is None
    async with operator_of(config) as operator:
        rates = []
        for participant in ("ada", "bob"):
            await operator.post("/participant", participant=participant)
            await operator.post("/pacer/start")
            rates.append((await operator.get(""))["facts"]["pacer/rate"])
    assert rates == [5, 6]


@pytest.mark.slow
async def test_a_plans_pacer_goes_before_the_games_and_a_control_withholds_only_the_following(tmp_path, game):
    control = {"name": "control", "rules": "fixed", "feedback": False, "play_s": 5, "pacer": {"breaths_a_minute": 5}}
    write_plan(tmp_path, {**control, "name": "feedback", "feedback": True, "pacer": True}, control)
    async with lab_in(tmp_path, game) as lab:
        await lab.next()
        heard = []
        for _ in range(2):
            await lab.play(1)
            lab.server.deliver("p1", Event("pacer/stop", 0, {}))
            lab.server.deliver("p1", Event("force/following", 0, {"value": 0.75}))
            await lab.wait(1)
            heard.append((game.last("pacer/rate"), game.last("pacer/following")))
            await lab.wait(4)
            assert not game.last("pacer/active")
    assert heard == [(6, 0.75), (5, 0)]
