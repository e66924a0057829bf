"""A study in a real browser, from the plan's form to the report and the exports."""

import asyncio
import itertools
import socket
import zipfile
from collections import Counter
from contextlib import AsyncExitStack
from typing import NamedTuple

import pandas
import pytest
from bids_validator import BIDSValidator
from typer.testing import CliRunner

from affectloop.analysis.study.erasure import holdings
from affectloop.cli.main import app
from affectloop.plans.plan import load_plan
from affectloop.selfreport.annotations import current_in
from tests.helpers import free_port, until
from tests.plans.lab import ADAPTIVE, FIXED, YOKED, lab_in, write_plan
from tests.server.browser import chromium

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_stalls", "fewer_chunks")]

PLAY_S = 12
FIRST_WINDOW_S = 12
COMMAND_TIMEOUT_MS = 300_000  # an export or a report is a process of its own, and slow on a busy computer
ARRIVALS = ["s01", "s02", "s07", "s03", "s04", "s05", "s06"]  # s02 drops out, and s07 replaces them
ADMITTED_ON_THE_PAGE = ["s01", "s07", "s05"]  # the first, one after an exclusion, and one after a restart
AGES = {name: 21 + number for number, name in enumerate(ARRIVALS)}
VALENCE = {"adaptive": 0.5, "fixed": -0.3, "yoked": 0.0}


class Rated(NamedTuple):
    position: int
    valence: float


async def click(page, text):
    await page.get_by_role("button", name=text).click()


async def begin_play(lab, page):
    """Goes on from a condition's instruction, and gives the game's frame once it is being played."""
    await page.wait_for_selector("#plan[data-kind=instructions]")
    await page.keyboard.press("Space")
    await until(lambda: lab.run.playing)
    frame = await page.wait_for_selector("#game")
    game = await frame.content_frame()
    await game.wait_for_selector("body[data-mode=playing]")
    return game


class Study:
    """Takes people through the plan, and keeps its own account of what they were given and what they answered.

    While a participant's `page` is open, they do everything on it. Otherwise their answers go straight to the server.
    """

    def __init__(self, lab, operator):
        self.lab = lab
        self.operator = operator
        self.page = None
        self.rated = {}  # by name and condition

    async def admit(self, name):
        if name in ADMITTED_ON_THE_PAGE:
            await click(self.operator, f"Next participant: {name}")
        else:
            await self.lab.next()
        await until(lambda: self.lab.run and self.lab.run.enrolment.participant == name)
        run = self.lab.run
        if self.page:
            await click(self.page, "I agree")
            await self.page.get_by_label("Age?").press_sequentially(str(AGES[name]))
            await click(self.page, "Confirm")
        else:
            run.answer(run.screen["id"], True, {})
            run.answer(run.screen["id"], True, {"age": float(AGES[name])})
        await self.lab.wait(FIRST_WINDOW_S)

    async def play_first_half(self):
        """Gives the game's frame, if there is a page."""
        game = None
        if self.page:
            game = await begin_play(self.lab, self.page)
        else:
            self.lab.run.go_on()
        await self.lab.wait(PLAY_S // 2)
        return game

    async def play_second_half_and_rate(self):
        run = self.lab.run
        name = run.enrolment.participant
        step = run.step
        await self.lab.wait(PLAY_S // 2 + 1)
        scatter = (ARRIVALS.index(name) * step.position % 5) / 20
        valence = round(VALENCE[step.condition] + scatter, 2)
        self.rated[name, step.condition] = Rated(step.position, valence)
        if self.page:
            step_number = run.enrolment.step
            await self.page.get_by_label("Pleasure").fill(f"{valence:g}")
            await self.page.get_by_label("Energy").fill("0")
            await click(self.page, "Confirm")
            await until(lambda: run.enrolment.step > step_number)
        else:
            await self.lab.rate(valence, 0)
        await self.lab.wait(2)  # the rest between conditions

    async def play_condition(self):
        await self.play_first_half()
        await self.play_second_half_and_rate()

    async def see_off(self):
        await self.lab.wait(9)

    async def take_through(self, name):
        await self.admit(name)
        for _ in range(3):
            await self.play_condition()
        await self.see_off()

    async def close_page(self):
        await self.page.close()
        self.page = None


async def check_what_the_game_shows(game, condition):
    """The control shows nothing of the body, the other two look alike, and none shows the difficulty."""
    state = "" if condition == "fixed" else "▲ Stressed"
    await game.wait_for_function("(state) => document.getElementById('state').textContent === state", arg=state)
    text = await game.inner_text("main")
    hints = [word for word in ("♥", "breathe", "Difficulty") if word in text]
    assert hints == ([] if condition == "fixed" else ["♥", "breathe"])


async def drop_out_and_replace(study, open_page):
    await study.admit("s02")
    await study.play_condition()
    await study.play_first_half()
    study.page = await open_page(f"{study.lab.link}seat/p1/", 320, 420)  # it must go on to the next person by itself
    await study.page.wait_for_selector("#game")
    await study.operator.evaluate("() => { window.prompt = () => 'Felt unwell'; }")
    await study.operator.locator("[data-participant=s02]").get_by_text("Exclude").click()

    await study.admit("s07")  # by now the yoked condition has a partner
    for _ in range(3):
        game = await study.play_first_half()
        await check_what_the_game_shows(game, study.lab.run.step.condition)
        await study.play_second_half_and_rate()
    await study.close_page()
    await study.see_off()


async def crash_in_the_second_condition(study, open_page, restart):
    await study.admit("s04")
    await study.play_condition()
    await study.play_first_half()
    study.page = await open_page(f"{study.lab.link}seat/p1/", 320, 420)  # it must find the new server by itself
    await study.page.wait_for_selector("#game")
    study.lab = await restart()
    await study.lab.wait(FIRST_WINDOW_S)
    await click(study.operator, "Resume the plan")
    await until(lambda: study.lab.run.playing)
    await study.lab.wait(PLAY_S // 2)
    await study.play_second_half_and_rate()
    await study.close_page()
    await study.play_condition()
    await study.see_off()


async def check_csv_export(study):
    """Gives the number of rows in the table of conditions."""
    async with study.operator.expect_download(timeout=COMMAND_TIMEOUT_MS) as expected:
        await click(study.operator, "Export CSV")
    download = await expected.value
    with zipfile.ZipFile(await download.path()) as packed:
        rows = pandas.read_csv(packed.open("conditions.csv")).set_index(["participant", "condition"])
        answers = pandas.read_csv(packed.open("questionnaires.csv")).query("measure == 'valence'")

    complete = rows[rows.complete]
    assert {key: (row.position, row.sliders_valence) for key, row in complete.iterrows()} == study.rated
    assert {(row.participant, row.condition): (row.position, row.value) for row in answers.itertuples()} == study.rated
    assert set(complete.play_s) == {PLAY_S}
    assert set(rows.loc["s02"].excluded) == {"Felt unwell"}
    assert [name for (name, _), text in rows.deviations.dropna().items() if "interrupted" in text] == ["s04"]
    partners = rows.xs("yoked", level="condition").drop("s02", errors="ignore").partner.dropna()
    stayed = [name for name in ARRIVALS if name != "s02"]
    assert dict(partners) == {later: earlier for earlier, later in itertools.pairwise(stayed)}
    return len(rows)


async def check_report(study, open_page):
    await click(study.operator, "Report")
    link = await study.operator.get_by_text("Open the report").get_attribute("href", timeout=COMMAND_TIMEOUT_MS)
    report = await open_page(f"{study.lab.link}{link[1:]}")
    text = await report.inner_text("body")
    listed = await report.locator("table:has(caption:text('What was run')) tr:has(td)").evaluate_all(
        "(rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    )

    analysed = {(name, condition): rated for (name, condition), rated in study.rated.items() if name != "s02"}
    positions = {(row[0], row[2]): int(row[1]) for row in listed if row[6] == "yes"}
    assert positions == {key: rated.position for key, rated in analysed.items()}
    times_at_position = Counter((condition, position) for (_, condition), position in positions.items())
    assert set(times_at_position.values()) == {2}
    mean = sum(rated.valence for (_, condition), rated in analysed.items() if condition == "adaptive") / 6
    assert f"sliders: valence\t{mean:.3g} ±" in text
    assert "We excluded 1 (Felt unwell: 1), which left 6." in text
    assert "Holm p" in text
    assert "Order check" in text


def check_bids_export(data_dir, out, row_count):
    arguments = ["export", str(data_dir), "--format=bids", "--jobs=1", f"--out={out}"]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    names = [f"/{path.relative_to(out).as_posix()}" for path in out.rglob("*") if path.is_file()]
    validator = BIDSValidator()
    assert [name for name in names if not validator.is_bids(name)] == []
    conditions = pandas.read_csv(out / "derivatives" / "affectloop" / "conditions.tsv", sep="\t")
    assert len(conditions) == row_count
    assert conditions.partner.dropna().iloc[-1] == "sub-s01"
    ages = pandas.read_csv(out / "participants.tsv", sep="\t", index_col=0).age
    assert dict(ages) == {f"sub-{name}": age for name, age in AGES.items()}
    events = pandas.read_csv(next((out / "sub-s01" / "beh").glob("*events.tsv")), sep="\t")
    assert events.query("trial_type == 'questionnaire'").position.tolist() == [1, 2, 3]


@pytest.mark.long
@pytest.mark.timeout(900)
async def test_six_people_with_a_crash_and_a_drop_out_give_a_report_of_what_was_run(tmp_path):
    conditions = [{**condition, "play_s": PLAY_S, "after": ["sliders"]} for condition in (ADAPTIVE, FIXED, YOKED)]
    about = {
        "consent": "The lab's <b>own</b> words.",
        "demographics": [{"name": "age", "text": "Age?", "number": True}],
    }
    write_plan(tmp_path, *conditions, participants=6, order="latin-square", seed=1, rest_s=1, **about)
    port = free_port(socket.SOCK_STREAM)
    async with chromium() as open_page, AsyncExitStack() as server:

        async def restart():
            await server.aclose()
            return await server.enter_async_context(lab_in(tmp_path, port=port, plan=None))

        lab = await server.enter_async_context(lab_in(tmp_path, port=port, crashes=True))
        study = Study(lab, await open_page(f"{lab.link}study/", 1100, 700))
        await study.take_through("s01")
        await drop_out_and_replace(study, open_page)
        await study.take_through("s03")
        await crash_in_the_second_condition(study, open_page, restart)
        await study.take_through("s05")
        await study.take_through("s06")
        await study.operator.get_by_text("6 of 6 finished").wait_for()
        assert await study.operator.locator("#grid td.finished").count() == 19
        row_count = await check_csv_export(study)
        await check_report(study, open_page)
    check_bids_export(tmp_path / "data", tmp_path / "bids", row_count)


async def make_a_plan_in_the_form(operator, data_dir):
    await operator.wait_for_selector("#plans option", state="attached")
    await click(operator, "New plan")
    await operator.get_by_label("Title").fill('A "new" <plan>')
    await operator.get_by_label("Record the game's picture").check()
    await operator.get_by_label("Names begin with").fill("s 1")
    await operator.get_by_label("After it").first.fill("slidrs")
    await operator.reload()
    await click(operator, "Save")
    await operator.get_by_text("“Names begin with” should be up to 20 letters").wait_for()
    await operator.get_by_label("Names begin with").fill("s")
    await click(operator, "Save")
    await operator.get_by_text("Did you mean 'sliders'?").wait_for()
    await operator.get_by_label("After it").first.fill("sliders, nine-point")
    await click(operator, "Save")
    await operator.wait_for_function("() => document.getElementById('plans').value === 'my-study'")
    plan, _ = load_plan(str(data_dir / "plans" / "my-study.toml"))
    assert plan.title == 'A "new" <plan>'
    assert plan.conditions[0].after == ["sliders", "nine-point"]


async def test_a_plan_made_in_the_form_records_a_picture_that_is_aligned_for_annotation(tmp_path):
    data_dir = tmp_path / "data"
    videos = data_dir / "videos"
    async with chromium() as open_page, lab_in(tmp_path, plan=None) as lab:
        operator = await open_page(f"{lab.link}study/", 1100, 700)
        await make_a_plan_in_the_form(operator, data_dir)
        await click(operator, "Run this plan")
        await until(lambda: lab.desk.study)
        await operator.goto(lab.link)
        await click(operator, "Next participant: s01")
        await until(lambda: lab.run)
        await operator.close()

        page = await open_page(f"{lab.link}seat/p1/", 480, 300)
        await lab.wait(FIRST_WINDOW_S)
        await begin_play(lab, page)
        await until(lambda: list(videos.glob("*.json")))
        await asyncio.sleep(2.5)  # the picture is filmed in real time
        await lab.wait(3)
        recording = lab.seat.sitting.recording.file.path.name
        lab.seat.sitting.protocol.abort()
        await until(lambda: not any(file.path.suffix == ".webm" for file in lab.server.disk._files))

        await page.goto(f"{lab.link}annotate/#{recording}")
        await page.wait_for_function("() => document.getElementById('video').readyState > 1")
        await click(page, "Hand over")
        await page.keyboard.press("Space")
        await page.get_by_text("Saved. Thank you.").wait_for()
    (annotation,) = current_in(data_dir / "annotations")[recording]
    assert annotation.offset_s == pytest.approx(FIRST_WINDOW_S, abs=0.2)
    assert annotation.video == next(videos.glob("*.webm")).name
    assert set(videos.iterdir()) <= {holding.path for holding in holdings(data_dir, "s01")}
