"""What a calibration adds to the model, when it fails for it, and what is said of each cue. Signals are simulated."""

import numpy as np
import pytest

from affectloop import Chunk, Reading
from affectloop.analysis.batch import BatchRunner
from affectloop.analysis.study.digest import Request
from affectloop.analysis.study.recorded_sitting import load_sittings
from affectloop.pipelines import WindowSettings, create
from affectloop.pipelines.profile import Cue, current_profile
from affectloop.pipelines.stress.calibration import calibrate, default_detector
from affectloop.pipelines.stress.description import StressSettings
from affectloop.pipelines.stress.responses import responses_of
from affectloop.server.config import parse_config
from affectloop.server.sittings.profiles import stored_profile
from tests.helpers import config_data, manual_server
from tests.server.people import BEATS_ONLY

PHASES = {"rest": (0, 180), "stroop": (200, 300)}
PRESET = {"before_calibration": "auto", "after_calibration": "fused"}


def profile_of(at_rest, in_task, task_problems=()):
    """The profile of someone whose every window has those values."""
    readings = []
    for end_s in range(30, 305, 5):
        values = {"rmssd_ms": None} | (at_rest if end_s <= 200 else in_task)
        reason = None if values["rmssd_ms"] else "Keep still."
        readings.append(Reading("stress", end_s - 30, end_s, not reason, 1.0, reason, values))
    return calibrate(readings, PHASES, WindowSettings(), "s01", "", task_problems)


def heart(bpm, rmssd_ms=40):
    return {"heart_rate_bpm": bpm, "rmssd_ms": rmssd_ms}


def rates(bpm, from_s, to_s):
    times_s = np.arange(from_s, to_s, dtype=float)
    return [Chunk("hr", times_s, bpm + np.random.default_rng(from_s).normal(0, 1, len(times_s)), 1)]


def test_someone_whose_body_did_not_answer_has_not_failed_and_their_rest_serves(tmp_path):
    profile = profile_of(heart(70), heart(70))
    assert profile.problem_for("fused") is None
    assert "did not separate" in profile.problem_for("rmssd")
    assert default_detector(profile, None) == "fused"
    profile.save(tmp_path / "s01.json")
    assert current_profile(tmp_path, "s01") is None
    stored = current_profile(tmp_path, "s01", StressSettings(**PRESET).detector_for)
    tense_from_the_start = create("stress", PRESET, stored).push(rates(85, 0, 120))
    assert {(r.values["stressed"], r.values["basis"]) for r in tense_from_the_start} == {(1, "fused")}


def test_it_fails_for_a_poor_rest_or_a_task_that_was_not_done_and_for_nothing_else():
    assert profile_of({}, heart(80)).problem_for("fused") == "Only 0 of 30 windows in 'rest' were valid. Keep still."
    assert profile_of(heart(70), heart(80), ["Repeat it."]).problem_for("fused") == "Repeat it."
    assert profile_of({"skin_response_us_min": 0.1}, {}).problem_for("fused") is None


def test_the_papers_rule_stays_for_settings_that_want_no_other_and_for_an_operator_who_chose_it():
    profile = profile_of(heart(70, 50), heart(80, 30))
    assert (default_detector(profile, None), default_detector(profile, "fused")) == ("rmssd", "fused")
    assert create("stress", {"before_calibration": "auto"}, profile).detector == "rmssd"
    assert create("stress", PRESET, profile).detector == "fused"
    assert create("stress", PRESET, profile.model_copy(update={"accepted": True})).detector == "rmssd"
    assert create("stress", PRESET | {"threshold_ms": 30}, profile).detector == "rmssd"


@pytest.mark.parametrize(("before_bpm", "keeps_its_baseline"), [(72, True), (90, False)])
def test_the_model_goes_on_from_its_baseline_unless_the_rest_belies_it(before_bpm, keeps_its_baseline):
    calibrated = create("stress", PRESET)
    uncalibrated = create("stress", PRESET)
    levels = []
    for pipeline, profile in ((calibrated, profile_of(heart(70), heart(80))), (uncalibrated, None)):
        pipeline.push(rates(before_bpm, 0, 300))
        pipeline.adopt(profile)
        levels.append(pipeline.push(rates(80, 300, 400))[-1].values["level"])
    assert levels[0] > 0.5
    assert (levels[0] == pytest.approx(levels[1], abs=0.01)) == keeps_its_baseline


def test_each_cues_answer_is_told_in_its_own_unit_with_its_uncertainty():
    at_rest = heart(70, 49) | {"pulse_amplitude": 2.0, "skin_response_us_min": 0.1}
    profile = profile_of(at_rest, heart(80, 44) | {"pulse_amplitude": 4.0})
    # Steady windows have the least spread, a quarter of 5 bpm. They cover 175 s and 80 s, in windows of 30 s.
    error_bpm = np.sqrt(1.25**2 * (30 / 175 + 30 / 80) + 2.5**2)
    assert profile.stress.cues["heart_rate"].uncertainty == pytest.approx(2 * error_bpm)
    assert [response.text for response in responses_of(profile)] == [
        "Heart rate answered the task: +10.0 bpm, likely between +4.7 bpm and +15.3 bpm.",
        "RMSSD showed no clear answer: -5 ms, likely between -16 ms and +9 ms.",
        "Skin responses could not be measured during the task.",
        "Pulse amplitude moved against stress: +100 %, likely between +53 % and +161 %.",
    ]


def test_a_profile_with_no_uncertainties_claims_no_answer():
    profile = profile_of(heart(70), heart(80))
    stress = profile.stress.model_copy(update={"cues": {"heart_rate": Cue(rest=70, stress=80, separation=3)}})
    (response,) = responses_of(profile.model_copy(update={"stress": stress}))
    assert (response.answer, response.text) == ("unclear", "Heart rate changed by +10.0 bpm.")


def test_the_uncertainty_is_the_same_whichever_block_came_last():
    readings = [Reading("stress", end_s - 30, end_s, True, 1.0, None, heart(70)) for end_s in range(30, 600, 5)]
    uncertainties = set()
    for mixed, incongruent in (((200, 300), (400, 500)), ((400, 500), (200, 300))):
        phases = {"rest": (0, 180), "mixed": mixed, "incongruent": incongruent}
        uncertainties.add(calibrate(readings, phases, WindowSettings(), "s01", "").stress.cues["rmssd"].uncertainty)
    assert len(uncertainties) == 1


@pytest.mark.parametrize(
    ("settings", "detector"),
    [({}, "rmssd"), (PRESET, "fused"), ({**PRESET, "threshold_ms": 30}, "rmssd"), ({"detector": "fused"}, "fused")],
)
def test_a_stored_profile_is_judged_for_the_detector_that_the_pipeline_would_use(tmp_path, settings, detector):
    profile = profile_of(heart(70), heart(70))  # it passes only for `fused`
    profile.save(tmp_path / "s01.json")
    (player,) = parse_config(config_data(tmp_path, pipelines={"stress": settings})).players
    assert create("stress", settings, profile).detector == detector
    assert stored_profile("s01", player, tmp_path, overruled=False) == (profile if detector == "fused" else None)


async def test_a_report_knows_that_an_accepted_calibration_went_before_the_settings(tmp_path):
    stress = {"threshold_ms": 99, "detector": "fused"}
    async with manual_server(config_data(tmp_path, devices=[BEATS_ONLY], pipelines={"stress": stress})) as server:
        sitting = server.players["p1"].sitting
        sitting.profiles.use(profile_of(heart(70, 60), heart(90, 20)), overrule=True)
        await server.clock.advance(5)
    (recorded,) = load_sittings(BatchRunner(1), [sitting.recording.file.path], Request(None, {}, None, {}), {})[
        0
    ].values()
    assert (recorded.stress_detector, recorded.setting("stress", "threshold_ms")) == ("rmssd", None)
