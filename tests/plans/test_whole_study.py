"""A study in a real browser, from the plan's form to the report and the exports."""

import asyncio
import itertools
import socket
import zipfile
from collections import Counter
from contextlib import AsyncExitStack

import pandas
import pytest
from bids_validator import BIDSValidator

from affectloop.analysis.study.erasure import holdings
from affectloop.plans.plan import load_plan
from affectloop.selfreport.annotations import current_in
from tests.helpers import command, free_port, until
from tests.plans.lab import ADAPTIVE, FIXED, YOKED, lab_in, write_plan
from tests.server.browser import chromium

PLAY_S = 12
ARRIVALS = ["s01", "s02", "s07", "s03", "s04", "s05", "s06"]  # s02 drops out, and s07 replaces them
VALENCE = {"adaptive": 0.5, "fixed": -0.3, "yoked": 0.0}


async def answer_prompts(page, text):
    await page.evaluate("(text) => { window.prompt = () => text; }", text)


async def click(page, text):
    await page.get_by_role("button", name=text).click()


async def agree_and_answer(page, age):
    await click(page, "I agree")
    await page.get_by_label("Age?").press_sequentially(str(age))
    await click(page, "Confirm")


async def begin_play(lab, page):
    await page.wait_for_selector("#plan[data-kind=instructions]")
    await page.keyboard.press("Space")
    await until(lambda: lab.run.playing)
    game = await (await page.wait_for_selector("#game")).content_frame()
    await game.wait_for_selector("body[data-mode=playing]")
    return game


async def rate(lab, page, valence):
    step = lab.run.enrolment.step
    for name, value in (("Pleasure", valence), ("Energy", 0)):
        await page.get_by_label(name).fill(f"{value:g}")
    await click(page, "Confirm")
    await until(lambda: lab.run.enrolment.step > step)


@pytest.mark.timeout(400)
async def test_six_people_with_a_crash_and_a_drop_out_give_a_report_of_what_was_run(tmp_path):
    conditions = [{**own, "play_s": PLAY_S, "after": ["sliders"]} for own in (ADAPTIVE, FIXED, YOKED)]
    about = {
        "consent": "The lab's <b>own</b> words.",
        "demographics": [{"name": "age", "text": "Age?", "number": True}],
    }
    write_plan(tmp_path, *conditions, participants=6, order="latin-square", seed=1, rest_s=1, **about)
    port, was_run = free_port(socket.SOCK_STREAM), {}
    async with chromium() as open_page, AsyncExitStack() as first_server, AsyncExitStack() as second_server:
        lab = await first_server.enter_async_context(lab_in(tmp_path, port=port, crashes=True))
        operator = await open_page(f"{lab.link}study/", 1100, 700)
        page = await open_page(f"{lab.link}seat/p1/", 320, 420)
        for number, name in enumerate(ARRIVALS):
            await click(operator, f"Next participant: {name}")
            await agree_and_answer(page, 21 + number)
            await lab.wait(12)
            for position in (1, 2, 3):
                game = await begin_play(lab, page)
                condition = lab.run.step.condition
                await lab.wait(PLAY_S // 2)
                if (name, position) == ("s02", 2):
                    await answer_prompts(operator, "Felt unwell")
                    await operator.locator("[data-participant=s02]").get_by_text("Exclude").click()
                    break
                if name == "s07":  # by now the yoked condition has a partner
                    shown = "''" if condition == "fixed" else "'▲ Stressed'"
                    await game.wait_for_function(f"() => document.getElementById('state').textContent === {shown}")
                    text = await game.inner_text("main")
                    hints = [word for word in ("♥", "breathe", "Difficulty") if word in text]
                    assert hints == ([] if condition == "fixed" else ["♥", "breathe"])
                if (name, position) == ("s04", 2):
                    await first_server.aclose()
                    lab = await second_server.enter_async_context(lab_in(tmp_path, port=port, plan=None))
                    await lab.wait(12)
                    await click(operator, "Resume the plan")
                    await until(lambda lab=lab: lab.run.playing)
                    await lab.wait(PLAY_S // 2)
                await lab.wait(PLAY_S // 2 + 1)
                was_run[name, condition] = (position, round(VALENCE[condition] + (number * position % 5) / 20, 2))
                await rate(lab, page, was_run[name, condition][1])
                await lab.wait(2)
            await lab.wait(9)
        await operator.get_by_text("6 of 6 finished").wait_for()
        assert await operator.locator("#grid td.finished").count() == 19
        bids = asyncio.create_task(
            asyncio.to_thread(
                command, "export", tmp_path / "data", "--format=bids", "--jobs=1", "--out", tmp_path / "bids"
            )
        )
        async with operator.expect_download(timeout=120_000) as download:
            await click(operator, "Export CSV")
        with zipfile.ZipFile(await (await download.value).path()) as packed:
            rows = pandas.read_csv(packed.open("conditions.csv")).set_index(["participant", "condition"])
            answers = pandas.read_csv(packed.open("questionnaires.csv")).query("measure == 'valence'")
        await click(operator, "Report")
        link = await operator.get_by_text("Open the report").get_attribute("href", timeout=120_000)
        report = await open_page(f"{lab.link}{link[1:]}")
        text = await report.inner_text("body")
        listed = await report.locator("table:has(caption:text('What was run')) tr:has(td)").evaluate_all(
            "(rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
        )
        assert (await bids).returncode == 0

    analysed = {key: own for key, own in was_run.items() if key[0] != "s02"}
    assert {(row[0], row[2]): int(row[1]) for row in listed if row[6] == "yes"} == {
        key: own[0] for key, own in analysed.items()
    }
    assert {key: (row.position, row.sliders_valence) for key, row in rows[rows.complete].iterrows()} == was_run
    assert {(row.participant, row.condition): (row.position, row.value) for row in answers.itertuples()} == was_run
    assert set(Counter((key[1], own[0]) for key, own in analysed.items()).values()) == {2}
    assert (set(rows[rows.complete].play_s), set(rows.loc["s02"].excluded)) == ({PLAY_S}, {"Felt unwell"})
    assert [name for (name, _), own in rows.deviations.dropna().items() if "interrupted" in own] == ["s04"]
    partners = rows.xs("yoked", level="condition").drop("s02", errors="ignore").partner.dropna()
    arrivals = itertools.pairwise(["s01", "s07", "s03", "s04", "s05", "s06"])
    assert dict(partners) == {later: earlier for earlier, later in arrivals}
    mean = sum(own[1] for key, own in analysed.items() if key[1] == "adaptive") / 6
    for words in (
        f"sliders: valence\t{mean:.3g} ±",
        "We excluded 1 (Felt unwell: 1), which left 6.",
        "Holm p",
        "Order check",
    ):
        assert words in text
    out = tmp_path / "bids"
    names = [f"/{path.relative_to(out).as_posix()}" for path in out.rglob("*") if path.is_file()]
    assert [name for name in names if not BIDSValidator().is_bids(name)] == []
    in_bids = pandas.read_csv(out / "derivatives" / "affectloop" / "conditions.tsv", sep="\t")
    assert (len(in_bids), in_bids.partner.dropna().iloc[-1]) == (len(rows), "sub-s01")
    ages = pandas.read_csv(out / "participants.tsv", sep="\t", index_col=0).age
    assert dict(ages) == {f"sub-{name}": 21 + number for number, name in enumerate(ARRIVALS)}
    events = pandas.read_csv(next((out / "sub-s01" / "beh").glob("*events.tsv")), sep="\t")
    assert events.query("trial_type == 'questionnaire'").position.tolist() == [1, 2, 3]


async def test_a_plan_made_in_the_form_records_a_picture_that_is_aligned_for_annotation(tmp_path):
    async with chromium() as open_page, lab_in(tmp_path, plan=None) as lab:
        operator = await open_page(f"{lab.link}study/", 1100, 700)
        await operator.wait_for_selector("#plans option", state="attached")
        await click(operator, "New plan")
        await operator.get_by_label("Title").fill('A "new" <plan>')
        await operator.get_by_label("Record the game's picture").check()
        await operator.get_by_label("After it").first.fill("slidrs")
        await click(operator, "Save")
        await operator.get_by_text("Did you mean 'sliders'?").wait_for()
        await operator.get_by_label("After it").first.fill("sliders, nine-point")
        await click(operator, "Save")
        await operator.wait_for_function("() => document.getElementById('plans').value === 'my-study'")
        plan, _ = load_plan(str(tmp_path / "data" / "plans" / "my-study.toml"))
        assert (plan.title, plan.conditions[0].after) == ('A "new" <plan>', ["sliders", "nine-point"])
        await click(operator, "Run this plan")
        await operator.goto(lab.link)
        page = await open_page(f"{lab.link}seat/p1/", 480, 300)
        await click(operator, "Next participant: s01")
        await until(lambda: lab.run)
        await lab.wait(7)
        await begin_play(lab, page)
        videos = tmp_path / "data" / "videos"
        await until(lambda: list(videos.glob("*.webm")))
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
    (annotation,) = current_in(tmp_path / "data" / "annotations")[recording]
    assert (annotation.offset_s, annotation.video) == (pytest.approx(7, abs=0.2), next(videos.glob("*.webm")).name)
    assert set(videos.iterdir()) <= {holding.path for holding in holdings(tmp_path / "data", "s01")}
