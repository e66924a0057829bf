"""Protocols and calibration without a browser."""

from collections import Counter

import pytest

from affectloop import InputError
from affectloop.analysis import analyze
from affectloop.analysis.calibrate import calibrate_file
from affectloop.clock import ManualClock
from affectloop.devices.files import open_file
from affectloop.pipelines.profile import stored_profiles
from affectloop.server.protocols import stroop
from affectloop.server.protocols.definitions import Language, ProtocolDefinition, available
from affectloop.server.protocols.timer import Timer
from tests.helpers import config_data, manual_server, play, until
from tests.server.people import BEATS_ONLY, start

pytestmark = pytest.mark.usefixtures("no_stalls", "fewer_chunks")


def shipped(tmp_path):
    protocols = available(ProtocolDefinition, "protocols", tmp_path).found
    languages = available(Language, "languages", tmp_path).found
    return protocols, languages


def test_the_shipped_protocols_are_the_papers_and_a_short_one(tmp_path):
    protocols, languages = shipped(tmp_path)
    paper = protocols["stroop"]
    short = protocols["stroop-short"]
    blocks = [(phase.congruent, phase.incongruent) for phase in paper.phases if phase.kind == "stroop"]
    assert blocks == [(15, 15), (80, 0), (40, 40), (0, 80)]
    assert [phase.duration_s for phase in paper.phases if phase.kind != "stroop"] == [300, 30, 30, 30]
    assert paper.published
    assert short.published is False
    assert round(short.duration_s / 60) == 4
    needed = set()
    for protocol in protocols.values():
        needed |= {getattr(phase, "instruction", None) for phase in protocol.phases}
    needed.discard(None)
    assert all(needed <= language.instructions.keys() for language in languages.values())


def test_a_users_own_files_are_offered_and_a_wrong_one_is_explained(tmp_path):
    (tmp_path / "protocols").mkdir()
    good = 'title = "Mine"\n[[phases]]\nname = "rest"\nkind = "rest"\nduration_s = 60\n'
    (tmp_path / "protocols" / "mine.toml").write_text(good, encoding="utf-16")
    (tmp_path / "protocols" / "typo.toml").write_text(good.replace("duration_s", "duration"))
    found, (problem,) = available(ProtocolDefinition, "protocols", tmp_path)
    assert found["mine"].duration_s == 60
    assert "typo.toml" in problem
    assert "Did you mean 'duration_s'" in problem


@pytest.mark.parametrize("palette", stroop.PALETTES)
def test_a_block_is_balanced_and_follows_its_seed(palette):
    block = stroop.trials(40, 40, palette, seed=1)
    assert sum(word == ink for word, ink in block) == 40
    assert set(Counter(trial for trial in block if trial.word != trial.ink).values()) == {6, 7}
    assert max(Counter(ink for _, ink in block).values()) <= 28
    assert block == stroop.trials(40, 40, palette, seed=1) != stroop.trials(40, 40, palette, seed=2)


@pytest.mark.slow
async def test_only_the_first_timely_answer_counts_and_an_absent_participant_is_pointed_out(tmp_path):
    async with manual_server(config_data(tmp_path, devices=[BEATS_ONLY])) as server:
        seat = server.players["p1"]
        runner = seat.sitting.protocol
        calibration = seat.sitting.calibration
        start(seat, "stroop-short")
        with pytest.raises(InputError, match="is running"):
            start(seat, "stroop-short")
        answered = False
        while runner.progress():
            runner.go_on()
            await server.clock.advance(0.3)
            screen = runner.screen
            if calibration.log.current == "mixed" and screen["kind"] == "stimulus" and not answered:
                runner.answer(screen["id"] - 1, screen["ink"], 111)
                runner.answer(screen["id"], screen["ink"], 512.34)
                runner.answer(screen["id"], "yellow", 999)
                answered = True
        assert calibration.log.performance("mixed") == (34, 512.3, 0, 33)
        assert "33 of 34 trials went unanswered" in calibration.result()["warnings"][0]

        before = dict(calibration.log.phases)
        runner.repeat("rest")
        await play(server, 1)
        runner.go_on()
        await play(server, 20)
        runner.abort()
        assert calibration.log.phases == before
        assert calibration.status == "passed"


async def run_in_game(server, game, phases):
    log = server.players["p1"].sitting.calibration.log
    for name, duration_s in phases:
        game.say(server.link.port, "/affectloop/p1/calibration/phase", name)
        running = None if name == "end" else name
        await until(lambda running=running: log.current == running)
        await play(server, duration_s, game)


@pytest.mark.slow
async def test_a_game_can_run_the_stroop_and_accept_it_and_the_recording_gives_the_same(tmp_path, game):
    devices = [{"type": "simulated", "signals": ["ppg", "eda"], "load": 0}]
    async with manual_server(config_data(tmp_path, game, devices=devices)) as server:
        player = server.players["p1"]
        await run_in_game(server, game, [("rest", 60), ("stroop", 0)])
        for trial in ((1, 1, 500.0), (0, 1, 640.0), (0, 0, 300.0), (0, 0, 0.0)):
            game.say(server.link.port, "/affectloop/p1/calibration/trial", *trial)
        assert game.last("phase") == "calibrating"
        assert game.last("calibration/status") == "running"
        await run_in_game(server, game, [("stroop", 90), ("end", 2)])
        assert game.last("calibration/status") == "passed"
        incongruent = player.sitting.calibration.result()["stroop"]["incongruent"]
        assert incongruent == {"trials": 3, "reaction_ms": 640, "wrong": 1, "missed": 1}
        game.say(server.link.port, "/affectloop/p1/calibration/accept")
        await until(lambda: game.last("calibration/status") == "accepted")
        assert game.last("phase") == "playing"
        assert game.last("stress/valid") == 1
        await play(server, 15, game)
        path = player.sitting.recording.file.path
        last = player.sitting.pipelines[0].reading
    (saved,) = stored_profiles(server.config.profiles_dir).values()
    assert calibrate_file(open_file(path), None).stress == saved.stress
    assert list(analyze(path))[-1].values == last.values


@pytest.mark.slow
async def test_a_game_cannot_accept_a_calibration_that_failed(tmp_path, game, caplog):
    async with manual_server(config_data(tmp_path, game)) as server:
        await run_in_game(server, game, [("rest", 20), ("stroop", 20), ("end", 1)])
        game.say(server.link.port, "/affectloop/p1/calibration/accept")
        await until(lambda: "could not accept" in caplog.text)
        assert game.last("calibration/status") == "failed"
        assert game.last("phase") == "idle"
        with pytest.raises(InputError, match="Too little was measured"):
            await server.players["p1"].sitting.profiles.accept_soon("rmssd")
    assert not server.config.profiles_dir.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("detector", "answers", "status"),
    [("fused", True, "accepted"), ("fused", False, "failed"), ("rmssd", True, "failed")],
)
async def test_a_body_that_does_not_answer_passes_for_the_model_if_the_task_was_done(
    tmp_path, monkeypatch, detector, answers, status
):
    monkeypatch.setattr("affectloop.devices.simulation.device._LOAD_OF_PHASE", {"rest": 0.5, "stroop": 0.0})
    pipelines = {"stress": {"window_s": 10, "hop_s": 2, "after_calibration": detector}}
    async with manual_server(config_data(tmp_path, devices=[BEATS_ONLY], pipelines=pipelines)) as server:
        sitting = server.players["p1"].sitting
        for name in ("rest", "stroop"):
            sitting.emit("calibration/phase", {"name": name})
            await play(server, 24)
        sitting.emit("calibration/trial", {"congruent": False, "correct": answers, "reaction_ms": 600.0 * answers})
        sitting.emit("calibration/phase", {"name": "end"})
        sitting.emit("calibration/accept", {})
        await until(lambda: sitting.calibration.status == status)
        assert sitting.calibration.result()["recommended"] == ("fused" if status == "accepted" else None)
        assert sitting.facts()["stress/basis"] == ("fused" if status == "accepted" else "none")


async def test_a_step_that_fails_is_logged_and_its_timer_goes_on(caplog):
    clock = ManualClock()
    timer = Timer(clock)
    calls = []
    for call in (lambda: 1 / 0, lambda: calls.append(clock.now())):
        timer.call_after(1, call)
        await clock.advance(1)
    assert calls == [2]
    assert "ZeroDivisionError" in caplog.text
