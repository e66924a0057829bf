"""Plans and protocols on the Unity package's panel, under Mono and against the real server."""

import pytest

from affectloop.network import osc
from tests.game_bridge.headset import KEYS, wearing
from tests.game_bridge.test_unity import PACKAGE, TEST_SOURCES, compile_csharp
from tests.helpers import config_data, manual_server
from tests.plans.lab import FIXED, lab_in, rows_in, write_plan
from tests.server.people import BEATS_ONLY
from tests.server.test_labels import heard_by

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("fewer_chunks")]

CONSENT = "\n".join(f'§{number} Ich "weiß" Bescheid \\ 同意します同意します同意します 😀' for number in range(150))
QUESTIONS = [
    {"name": "age", "text": "How old?", "number": True},
    {"name": "hand", "text": "Which hand?", "choices": ["Left", 'The "other"']},
    {"name": "job", "text": "Your job?"},
    {"name": "height", "text": "How tall?", "number": True},
]
EVERY_KIND = """
title = "Every kind"
phases = [
    { name = "rest", kind = "rest", duration_s = 5, instruction = "rest" },
    { name = "breathe", kind = "breathing", duration_s = 6 },
    { name = "grey", kind = "grey", duration_s = 2 },
    { name = "film", kind = "clip", file = "film.mp4" },
    { name = "pause", kind = "break", duration_s = 3 },
]
"""


@pytest.fixture(scope="module")
def headset(tmp_path_factory):
    """The sample, built for the new Input System alone."""
    sources = [*PACKAGE.rglob("*.cs"), TEST_SOURCES / "FakeEngine.cs", TEST_SOURCES / "Headset.cs"]
    out = tmp_path_factory.mktemp("headset") / "Headset.exe"
    return compile_csharp(out, "-warnaserror", "-define:AFFECTLOOP_INPUT_SYSTEM", *sources)


def data_of(events, kind):
    return [event.data for event in events if event.kind == kind]


async def test_a_whole_plan_is_answered_in_the_headset_over_a_bad_network(headset, tmp_path):
    condition = FIXED | {"play_s": 8, "ask": "sliders", "ask_every_s": 4, "after": ["raw-tlx"]}
    other = FIXED | {"name": "other", "play_s": 4, "instructions": "The last game."}
    write_plan(tmp_path, condition, other, consent=CONSENT, demographics=QUESTIONS, rest_s=6, after=["ssq"])
    async with lab_in(tmp_path) as lab, wearing(headset, lab.server, trouble=0.25) as wearer:
        await wearer.pair()
        events = heard_by(lab.seat)
        await lab.next()
        await wearer.read("§0 ")
        pages = []
        while "I agree" not in wearer.text:
            pages.append(wearer.of_kind("text")[0].text)
            await wearer.press("middle")
        pages.append(wearer.of_kind("text")[0].text)
        assert "".join("".join(pages).replace("¶", "").split()) == "".join(CONSENT.split())
        await wearer.press("middle")  # nothing is chosen at first
        await wearer.wait(2)
        assert lab.run.step.kind == "consent"
        await wearer.press("left", "middle")

        await wearer.read("How old?")
        await wearer.press("right", "right", "middle", "middle", "back", "right", "middle", *["left"] * 4, "middle")
        await wearer.press("left", "middle", "back", "left", "right", "middle")
        await wearer.press("middle", "right", "middle", "left", "left", "middle", "left", "middle")

        await wearer.read("Please play.")
        await wearer.press("middle")
        for steps in (3, 1):
            await wearer.read("apples")
            await wearer.read("Pleasure")
            assert "apples" not in wearer.text
            await wearer.press(*["right"] * steps, "middle", "left", "left", "middle")
        await wearer.read("Raw TLX")
        for _ in range(15):
            await wearer.frame(0.1, "right")
        await wearer.press("middle", *["left", "middle"] * 5)
        await wearer.read("A short break")
        assert int(wearer.of_kind("text")[0].text) in range(3, 7)
        await wearer.read("The last game.")
        await wearer.press("middle")
        await wearer.read("SSQ")
        await wearer.press(*["left", "middle"] * 16)
        await wearer.read("That was all.")
        await wearer.wait(9)
        assert not lab.server.link.dropped
    assert data_of(events, "study/consent") == [{"agreed": True}]
    assert data_of(events, "study/answers") == [
        {"answers": {"age": 23, "hand": 'The "other"', "job": "ab", "height": None}}
    ]
    answers = [data["answers"] for data in data_of(events, "questionnaire")]
    assert answers == [[0.2, -0.1], [0, -0.1], [100, 50, 50, 50, 50, 50], [1] * 16]
    assert len(rows_in(tmp_path)) == 2


@pytest.mark.long
async def test_the_sample_goes_from_pairing_through_the_stroop_task_to_the_supermarket(headset, tmp_path):
    data = config_data(tmp_path, devices=[BEATS_ONLY], difficulty={"rules": "flow", "start": 1})
    async with manual_server(data) as server, wearing(headset, server, KEYS) as wearer:
        sitting = server.players["p1"].sitting
        events = heard_by(server.players["p1"])
        await wearer.pair()
        await wearer.press("middle")
        await wearer.read("a few minutes of rest")
        for _ in range(2000):
            if "to shop" in wearer.text:
                break
            if "to go on" in wearer.text:
                await wearer.press("middle")
            await wearer.answer_stroop_word()
            await wearer.frame(0.9 if "Relax" in wearer.text else 0.25)
        assert sitting.calibration.log.performance("mixed") == (34, pytest.approx(500, abs=1), 0, 0)
        assert sitting.profile.accepted

        await wearer.press("middle")
        await wearer.read("two sliders")
        await wearer.press("middle")
        await wearer.read("apples")
        products = [part.text for part in wearer.of_kind("text")]
        marked = 0
        for wanted in [products.index(told.removeprefix("list ")) for told in wearer.told if told != "list "]:
            await wearer.press(*["right"] * ((wanted - marked) % len(products)), "middle")
            marked = wanted
        await wearer.read("10 points")
        await wearer.read("Pleasure")
        await wearer.press("right", "right", "middle", "left", "middle")
        await wearer.read("apples")
        assert "reaction points shown" in wearer.told
        assert not server.link.dropped
    assert data_of(events, "round") == [{"points": 10, "mistakes": 0}]
    assert data_of(events, "value") == [{"name": "points", "value": 10}]
    assert data_of(events, "rating") == [{"valence": 0.1, "arousal": 0}]
    assert not data_of(events, "movement")  # there is no headset


async def test_the_other_screens_a_refusal_a_new_participant_and_movement(headset, tmp_path):
    (tmp_path / "data" / "protocols").mkdir(parents=True)
    (tmp_path / "data" / "protocols" / "every.toml").write_text(EVERY_KIND)
    (tmp_path / "data" / "film.mp4").touch()
    async with manual_server(config_data(tmp_path, devices=[BEATS_ONLY])) as server, wearing(headset, server) as wearer:
        seat = server.players["p1"]
        events = heard_by(seat)
        await wearer.pair()
        await wearer.do("start evry")
        await wearer.read("There is no usable protocol 'evry'.")
        await wearer.do("start every")
        await wearer.read("a few minutes of rest")
        await wearer.press("middle")
        await wearer.read("Relax")
        assert 0 < float(wearer.of_kind("sound")[0].text) < 0.2
        await wearer.read("Breathe in")
        small = wearer.of_kind("circle")[0].size
        await wearer.wait(2)
        assert wearer.of_kind("circle")[0].size > small
        await wearer.until(lambda: not wearer.text and not wearer.of_kind("sound"))
        assert wearer.of_kind("box")[-1].colour == "0.5 0.5 0.5"
        await wearer.until(lambda: "clip film.mp4" in wearer.told)
        await wearer.do("clip playing")
        await wearer.do("clip ended")
        await wearer.read("A short break")
        assert seat.sitting.protocol.problem is None
        await wearer.read("to calibrate")

        await wearer.do("start every")
        await wearer.read("a few minutes of rest")
        server.link.headsets.withdraw(server.link.headsets.view()["approved"][0]["id"])
        await wearer.pair(then="a few minutes of rest")
        seat.sitting.protocol.abort()
        await seat.seat_async("s02")
        await wearer.read("to calibrate")

        for frame in range(6):
            await wearer.do(f"rig {frame}")  # a ride
            await wearer.do(f"track Head {frame * 0.0625}")
            await wearer.do(f"track LeftHand {frame * 0.25}")
            await wearer.frame(0.125)
        assert data_of(events, "movement")[-1] == {"head_speed_m_s": 0.5, "hand_speed_m_s": 2, "head_height_m": 0}

        server.link.dropped.clear()
        for address, arguments in [("screen", ["a"]), ("screen", [1, "", 0, 2]), ("screen/start", [])]:
            server.link.receive(osc.encode(f"/affectloop/p1/{address}", arguments), ("127.0.0.1", server.link.port))
        assert server.link.dropped == {"refused": 3}
