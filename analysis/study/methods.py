"""A methods paragraph, written from what a study's recordings say was done."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from statistics import median

from affectloop.analysis.study.page import mean_and_sd
from affectloop.analysis.study.planned import RecordedStudy
from affectloop.analysis.study.recorded_sitting import RecordedSitting
from affectloop.plans.plan import Plan, StudyCondition

_ORDERINGS = {
    ("within", "latin-square"): "Their order followed a Latin square balanced for first-order carry-over",
    ("within", "random-blocks"): "Their order was randomised in blocks, each a Latin square",
    ("within", "forward-and-back"): "Half of the participants were given them in reverse order",
    ("within", "listed"): "Their order was the same for all",
    ("between", "random-blocks"): "Participants were assigned by block randomisation",
    ("between", "listed"): "Participants were assigned in rotation",
}
_FEEDBACK = {
    True: "the game received the player's physiology",
    False: "physiology was withheld from the game",
    "sham": "the game received a partner's physiology as sham feedback",
}
_DEVIATIONS = {
    "held_level": "a level held by the operator",
    "forced_state": "a forced state",
    "interrupted": "a step that was interrupted and run again",
    "skipped": "a step that was skipped or cut short",
    "no_partner": "a yoked condition with no partner yet",
    "uncalibrated": "going on without an accepted calibration",
    "failed_calibration": "a failed calibration that was accepted",
    "unblinded": "an operator who was no longer blind",
}


def methods_paragraph(study: RecordedStudy) -> str:
    """A draft for a paper. It says nothing that the recordings and the exclusions do not."""
    sittings = [sitting for person in study.included or study.people for sitting in person.sittings]
    parts = (_participants(study), _design(study), _measurement(sittings), _departures(study), _analysis(study.plan))
    return " ".join(sentence for part in parts for sentence in part)


def _participants(study: RecordedStudy) -> Iterator[str]:
    people, included = study.people, study.included
    if simulated := sum(any(own.simulated for own in person.sittings) for person in people):
        yield f"The signals of {_count(simulated, 'participant')} were simulated."
    yield f"We planned for {_count(study.plan.participants, 'participant')} and recorded {len(people)}."
    if reasons := Counter(person.excluded.rstrip(".") for person in people if person.excluded):
        listed = "; ".join(f"{reason}: {count}" for reason, count in reasons.items())
        yield f"We excluded {reasons.total()} ({listed}), which left {len(included)}."
    if replacements := sum(person.enrolled["is_replacement"] for person in people):
        yield f"Of those recorded, {replacements} took over the order of someone who had left."
    if unfinished := sum(not person.complete for person in included):
        yield f"Of those included, {unfinished} had not finished every condition."
    for question in study.plan.demographics:
        answers = [own for person in included if (own := person.demographics.get(question.name)) is not None]
        numbers = [own for own in answers if isinstance(own, int | float)]
        if question.number and numbers:
            yield f"For {question.name}, the mean ± SD was {mean_and_sd([float(own) for own in numbers])}."
        elif question.choices and answers:
            counts = ", ".join(f"{choice} ({count})" for choice, count in Counter(answers).most_common())
            yield f"For {question.name}, the answers were: {counts}."


def _design(study: RecordedStudy) -> Iterator[str]:
    plan = study.plan
    if len(plan.conditions) > 1:
        yield f"We compared {len(plan.conditions)} conditions {plan.design} participants."
        seed = "" if plan.ordering == "listed" else f" (seed {plan.seed})"
        yield f"{_ORDERINGS[plan.design, plan.ordering]}{seed}."
    if plan.blind_operator:
        yield "The console hid the conditions from the operator."
    if plan.before:
        yield f"Each participant began with {_listed(plan.before)}."
    if any(condition.play_s for condition in plan.conditions):
        yield "The game was Lantern Run." if plan.game == "built-in" else "The game was an outside program."
    for condition in plan.conditions:
        yield from _condition(study, condition)
    if plan.design == "within" and len(plan.conditions) > 1:
        if plan.rest_s and plan.conditions_per_day != 1:
            yield f"Between conditions there was a rest of {plan.rest_s:g} s."
        if plan.conditions_per_day:
            yield f"The plan had {_count(plan.conditions_per_day, 'condition')} a day."
    if plan.after:
        yield f"The study ended with {_listed(plan.after)}."


def _condition(study: RecordedStudy, condition: StudyCondition) -> Iterator[str]:
    newest = max(study.people, key=lambda person: person.enrolled["revision"])
    description = newest.enrolled["tables"][condition.rules].get("description", "").rstrip(".")
    rules = f"the rules {condition.rules}" + (f" (“{description}”)" if description else "")
    what = f"the protocol {condition.protocol}" if condition.protocol else f"{condition.play_s:g} s of play"
    feedback = _FEEDBACK[condition.feedback]
    yield f"The condition “{condition.name}” was {what} from level {condition.start} under {rules}; {feedback}."
    if condition.yoked_to:
        yield f"Its partner was another participant's “{condition.yoked_to}”."
    if condition.before:
        yield f"It was preceded by {_listed(condition.before)}."
    if condition.ask:
        yield f"Every {condition.ask_every_s:g} s, play paused for {condition.ask}."
    if condition.after:
        yield f"It was followed by {_listed(condition.after)}."


def _measurement(sittings: Sequence[RecordedSitting]) -> Iterator[str]:
    rates_hz: dict[str, list[float]] = {}
    for sitting in sittings:
        for signal in sitting.found["signals"]:
            rates_hz.setdefault(signal["signal"], []).append(signal["rate_hz"])
    signals = [name if name == "ibi" else f"{name} at {median(own):.4g} Hz" for name, own in rates_hz.items()]
    devices = _listed(name for sitting in sittings for name in sitting.found["setup"]["devices"])
    versions = _listed(sitting.found["header"]["software_version"] for sitting in sittings)
    yield f"We recorded {_listed(signals) or 'no signal'} (device: {devices}) with affectloop {versions}."
    pipelines = [
        f"{name} ({own['window_s']:g} s windows, every {own['hop_s']:g} s)" if "hop_s" in own else name
        for sitting in sittings
        for name, own in sitting.found["settings"].items()
    ]
    if pipelines:
        yield f"States came from the pipeline {_listed(pipelines)}."
    readings = [reading for sitting in sittings for reading in sitting.readings.get("stress", ())]
    if bases := Counter(reading.values["basis"] for reading in readings if reading.values.get("basis")):
        shares = _listed(f"{basis} in {count / bases.total():.0%}" for basis, count in bases.most_common())
        yield f"The stress detector was {shares} of the windows with a state."
    if afresh := _listed(sitting.found["afresh"] for sitting in sittings if sitting.found["afresh"]):
        yield f"For this analysis, {afresh} was run again on the recorded signals."


def _departures(study: RecordedStudy) -> Iterator[str]:
    kinds = Counter(deviation["what"] for person in study.included for deviation in person.deviations)
    if kinds:
        listed = "; ".join(f"{_DEVIATIONS.get(what, what)}: {count}" for what, count in kinds.items())
        yield f"These deviations were recorded, and their data kept ({listed})."
    if study.changes:
        yield f"The plan was changed while the study ran: {'; '.join(change['text'] for change in study.changes)}."


def _analysis(plan: Plan) -> Iterator[str]:
    yield "Physiology, states, difficulty and score were taken over play alone."
    if len(plan.conditions) > 1:
        if plan.design == "within":
            tests = "repeated-measures ANOVA with the Greenhouse-Geisser correction, and pairs by paired t tests"
            on_ranks = "Friedman's test" if len(plan.conditions) > 2 else "Wilcoxon's signed-rank test"
        else:
            tests, on_ranks = "Welch's ANOVA, and pairs by Welch's t tests", "the Kruskal-Wallis test"
        yield f"Conditions were compared by {tests} with Holm's correction within each measure."
        yield f"As a check on ranks we used {on_ranks}. We did not correct for the number of measures."
    yield f"The analysis used affectloop {version('affectloop')} and SciPy {version('scipy')}."


def _listed(items: Iterable[str]) -> str:
    names = list(dict.fromkeys(items))
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
