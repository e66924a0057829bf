"""Reactions to events in reports and exports."""

import csv
import json

import numpy as np
import pytest

from affectloop.analysis.reactions import HEART, SKIN, Labelled, Moment, arranged, quiet_times
from affectloop.analysis.study import tidy
from affectloop.analysis.study.digest import Request, digest_of
from affectloop.analysis.study.page import Page
from affectloop.analysis.study.reaction_section import add_game_values, add_reactions
from affectloop.analysis.study.reaction_statistics import effects_of, habituation_of, trials_of
from affectloop.analysis.study.recorded_sitting import RecordedSitting
from affectloop.events import REACTION
from affectloop.fileio.beat_edits import BeatEdits, Edit
from tests.helpers import config_data, manual_server, play
from tests.server.test_development import say


def sitting_of(path):
    return RecordedSitting(**vars(digest_of(path, Request(None, {}, None, {}, needs_readings=False))))


def table_in(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_an_emg_that_is_too_slow_for_its_pipeline_shows_no_reaction(tmp_path):
    envelope = np.random.default_rng(0).uniform(0, 0.01, 1000)
    np.savez(tmp_path / "a.npz", emg=envelope, emg_rate=10, event_s=[40], event_name=["scare"])
    assert [event.sizes for event in sitting_of(tmp_path / "a.npz").reactions.events] == [{}]


def test_markers_of_an_outside_file_are_events_for_skin_and_muscles(tmp_path):
    """Each scare raises the skin by 0.8 µS less 0.2 for each doubling, and doubles the amplitude of one muscle."""
    scares_s = 30.0 * np.arange(1, 9) + 3
    times_s = np.arange(280 * 200) / 200
    eda = np.full(len(times_s), 5.0)
    emg = np.random.default_rng(1).normal(0, 0.01, (len(times_s), 2))
    for repeat, scare_s in enumerate(scares_s, 1):
        eda += (0.8 - 0.2 * np.log2(repeat)) * np.interp(times_s - scare_s, [2, 4, 5, 12], [0, 1, 1, 0])
        emg[(times_s > scare_s) & (times_s < scare_s + 3.3), 0] *= 2
    signals = {"eda": eda[::25], "eda_rate": 8, "emg": emg, "emg_rate": 200, "emg_channels": ["brow", "cheek"]}
    np.savez(tmp_path / "a.npz", event_s=[*scares_s, 35, 999], event_name=["scare"] * 8 + ["$<b>"] * 2, **signals)
    sitting = sitting_of(tmp_path / "a.npz")
    people = [[sitting.reactions]]

    effects = {effect.measure: effect for effect in effects_of(people)}
    assert [measure for measure, effect in effects.items() if effect.is_found] == [SKIN, "emg_brow_db"]
    assert effects["emg_brow_db"].mean == pytest.approx(20 * np.log10(2), abs=0.4)
    assert habituation_of(trials_of(people, "scare", SKIN)).slope == pytest.approx(-0.2, abs=0.01)

    tidy.write_tables(tmp_path, [sitting])
    rows = table_in(tmp_path / "reactions.csv")
    assert [(row["overlap"], bool(row[SKIN])) for row in rows[:3]] == [
        ("first", True),
        ("later", False),
        ("none", True),
    ]
    assert not rows[-1][SKIN]
    page = Page("Report", [])
    add_reactions(page, [sitting])
    assert b'alt="Reactions to scare"' in page.html
    assert b"<td>$&lt;b&gt;</td><td>2</td><td>1</td><td>1</td><td>0</td>" in page.html


async def test_a_report_has_what_the_game_heard_and_the_games_values(tmp_path):
    devices = [{"type": "simulated", "signals": ["ppg", "acc", "eda"], "load": 1}]
    async with manual_server(config_data(tmp_path, devices=devices)) as server:
        for health in (90, 60, 20):
            await play(server, 12)
            say(server, "event", "hit", 0.5)
            say(server, "value", "health", health)
            say(server, "marker", "no event")
        await play(server, 12)
        path = server.players["p1"].sitting.recording.file.path
    sitting = sitting_of(path)
    heard = [answer.data for answer in sitting.of_kind(REACTION)]
    assert len(heard) == 3
    for event, answer in zip(sitting.reactions.events, heard, strict=True):
        assert event.sizes == pytest.approx({SKIN: answer["skin_us"], HEART: answer["heart_bpm"]}, abs=0.011)

    tidy.write_tables(tmp_path, [sitting])
    values = [(row["name"], float(row["value"])) for row in table_in(tmp_path / "values.csv")]
    assert values == [("health", 90), ("health", 60), ("health", 20)]
    (hit, *_) = [row for row in table_in(tmp_path / "events.csv") if row["kind"] == "event"]
    assert (hit["text"], json.loads(hit["data"])["seconds_ago"]) == ("hit", 0.5)
    page = Page("Report", [], with_files=True)
    add_game_values(page, sitting, "")
    assert any(b">health<" in content for content in page.files.values())

    second_s = sitting.reactions.events[1].time_s
    BeatEdits(signal="ppg", edits=[Edit(action="exclude", time_s=second_s, to_s=second_s + 4)]).save_beside(path)
    _, excluded, last = sitting_of(path).reactions.events
    assert list(excluded.sizes) == [SKIN]
    assert last.sizes[HEART] == pytest.approx(heard[-1]["heart_bpm"], abs=0.2)


def test_random_events_seldom_find_an_effect_in_skewed_sizes_that_drift():
    random = np.random.default_rng(3)
    found = 0
    for _ in range(100):
        sizes = random.exponential(1 + np.arange(1200) / 300)
        moments = {float(second): Moment({SKIN: size}, {}) for second, size in enumerate(sizes)}
        events = sorted(Labelled(float(second), "hit") for second in random.integers(600, size=12) + 600)
        (effect,) = effects_of([[arranged(events, quiet_times(events, 1200), moments)]], draws=399)
        found += effect.is_found
    assert found <= 5
