"""A methods paragraph, written from what a study's recordings say was done."""

from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from statistics import median

from affectloop.analysis.study.condition_measures import stress_bases
from affectloop.analysis.study.page import mean_and_sd
from affectloop.analysis.study.planned import RecordedStudy, StudyParticipant
from affectloop.analysis.study.recorded_sitting import RecordedSitting
from affectloop.analysis.study.stretch import Stretch
from affectloop.analysis.wording import counted, listed
from affectloop.events import STUDY_PLAN
from affectloop.plans.orders import is_balanced
from affectloop.plans.plan import Plan, StudyCondition

_ORDERINGS = {
    ("within", "latin-square"): "Their order followed a Latin square balanced for first-order carry-over",
    ("within", "random-blocks"): "Their order was randomised in blocks, each a Latin square",
    ("within", "forward-and-back"): "Half of the participants were given them in reverse order",
    ("within", "listed"): "Their order was the same for all",
    ("between", "random-blocks"): "Participants were assigned by block randomisation",
    ("between", "listed"): "Participants were assigned in rotation",
}
# What is said instead where those who finished are not a balanced set.
_UNBALANCED_ORDERINGS = _ORDERINGS | {
    ("within", "latin-square"): "Orders were taken from a Latin square",
    ("within", "random-blocks"): "Orders were taken from random Latin squares",
    ("within", "forward-and-back"): "Participants were given them either as listed or in reverse order",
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
    "lost_partner": "sham feedback that stopped since the partner's data was withdrawn",
    "no_state": "play that began before there was a state",
    "no_model": "rules that followed a pipeline with no trained model",
    "repeated": "a condition or step that was done again, of which only the last attempt was analysed",
    "uncalibrated": "going on without an accepted calibration",
    "failed_calibration": "a failed calibration that was accepted",
    "unblinded": "an operator who was no longer blind",
    "shown": "an operator who may have seen the conditions in a report or an export",
}


def methods_paragraph(study: RecordedStudy) -> str:
    """Draft the methods of a paper. The text says nothing that the recordings and the exclusions do not."""
    sittings: list[RecordedSitting] = []
    play: list[Stretch] = []
    for person in study.included or study.people:
        sittings.extend(person.sittings)
        for run in person.runs:
            play.extend(run.play)
    sentences = [
        *_participants(study),
        *_demographics(study.plan, study.included),
        *_design(study),
        *_signals(sittings),
        *_states(sittings, play),
        *_departures(study),
        *_analysis(study.plan),
    ]
    return " ".join(sentences)


def _participants(study: RecordedStudy) -> Iterator[str]:
    simulated = [person for person in study.people if person.simulated]
    if simulated:
        yield f"The signals of {counted(len(simulated), 'participant')} were simulated."
    yield f"We planned for {counted(study.plan.participants, 'participant')} and recorded {len(study.people)}."
    reasons = Counter(person.excluded.rstrip(".") for person in study.people if person.excluded)
    if reasons:
        counts = "; ".join(f"{reason}: {count}" for reason, count in reasons.items())
        yield f"We excluded {reasons.total()} ({counts}), which left {len(study.included)}."
    replacements = [person for person in study.people if person.enrolment["is_replacement"]]
    if replacements:
        yield f"Of those recorded, {len(replacements)} took over the order of someone who had left."
    unfinished = [person for person in study.included if not person.complete]
    if unfinished:
        yield f"Of those included, {len(unfinished)} had not finished every condition."


def _demographics(plan: Plan, people: Sequence[StudyParticipant]) -> Iterator[str]:
    for question in plan.demographics:
        given = [person.demographics.get(question.name) for person in people]
        answers = [answer for answer in given if answer is not None]
        numbers = [float(answer) for answer in answers if isinstance(answer, int | float)]
        if question.number and numbers:
            yield f"For {question.name}, the mean ± SD was {mean_and_sd(numbers)}."
        elif question.choices and answers:
            counts = ", ".join(f"{choice} ({count})" for choice, count in Counter(answers).most_common())
            yield f"For {question.name}, the answers were: {counts}."


def _design(study: RecordedStudy) -> Iterator[str]:
    plan = study.plan
    if len(plan.conditions) > 1:
        yield f"We compared {len(plan.conditions)} conditions {plan.design} participants."
        seed = "" if plan.ordering == "listed" else f" (seed {plan.seed})"
        finished = [person for person in study.included if person.complete]
        if is_balanced(plan, [person.enrolment["order"] for person in finished]):
            yield f"{_ORDERINGS[plan.design, plan.ordering]}{seed}."
        else:
            yield f"{_UNBALANCED_ORDERINGS[plan.design, plan.ordering]}{seed}."
            what = "orders" if plan.design == "within" else "groups"
            yield f"Among the {counted(len(finished), 'participant')} who finished, the {what} were not balanced."
    yield from _blinding(study.included)
    if plan.before:
        yield f"Each participant began with {listed(plan.before)}."
    if any(condition.play_s for condition in plan.conditions):
        yield "The game was Lantern Run." if plan.game == "built-in" else "The game was an outside program."
    for condition in plan.conditions:
        yield from _condition(study, condition)
    if plan.design == "within" and len(plan.conditions) > 1:
        if plan.rest_s and plan.conditions_per_day != 1:
            yield f"Between conditions there was a rest of {plan.rest_s:g} s."
        if plan.conditions_per_day:
            yield f"The plan had {counted(plan.conditions_per_day, 'condition')} a day."
    if plan.after:
        yield f"The study ended with {listed(plan.after)}."


def _blinding(people: Sequence[StudyParticipant]) -> Iterator[str]:
    blind = [person for person in people if all(event.data["blind"] for event in person.of_kind(STUDY_PLAN))]
    if blind and len(blind) == len(people):
        yield "The console hid the conditions from the operator."
    elif blind:
        yield f"The console hid the conditions from the operator for {len(blind)} of the {len(people)} participants."
    elif any(person.plan.blind_operator for person in people):
        yield "The operator was to be blind, but was unblinded before anyone who is included had finished."


def _condition(study: RecordedStudy, condition: StudyCondition) -> Iterator[str]:
    table = study.with_newest_plan.enrolment["tables"][condition.rules]
    description = table.get("description", "").rstrip(".")
    rules = f"the rules {condition.rules}"
    if description:
        rules += f" (“{description}”)"
    what = f"the protocol {condition.protocol}" if condition.protocol else f"{condition.play_s:g} s of play"
    feedback = _FEEDBACK[condition.feedback]
    yield f"The condition “{condition.name}” was {what} from level {condition.start} under {rules}; {feedback}."
    if condition.yoked_to:
        yield f"Its partner was another participant's “{condition.yoked_to}”."
    if condition.before:
        yield f"It was preceded by {listed(condition.before)}."
    if condition.ask:
        yield f"Every {condition.ask_every_s:g} s, play paused for {condition.ask}."
    if condition.after:
        yield f"It was followed by {listed(condition.after)}."


def _signals(sittings: Sequence[RecordedSitting]) -> Iterator[str]:
    rates_hz: dict[str, list[float]] = {}
    devices = []
    for sitting in sittings:
        devices.extend(sitting.setup["devices"])
        for signal in sitting.signals:
            rates_hz.setdefault(signal["signal"], []).append(signal["rate_hz"])
    signals = [name if name == "ibi" else f"{name} at {median(rates):.4g} Hz" for name, rates in rates_hz.items()]
    versions = listed(sitting.header["software_version"] for sitting in sittings)
    yield f"We recorded {listed(signals) or 'no signal'} (device: {listed(devices)}) with affectloop {versions}."


def _states(sittings: Sequence[RecordedSitting], play: Sequence[Stretch]) -> Iterator[str]:
    pipelines = []
    for sitting in sittings:
        for name, settings in sitting.settings.items():
            if "hop_s" in settings:
                pipelines.append(f"{name} ({settings['window_s']:g} s windows, every {settings['hop_s']:g} s)")
            else:
                pipelines.append(name)
    if pipelines:
        yield f"States came from the pipeline {listed(pipelines)}."
    bases = stress_bases(play)
    if bases:
        shares = listed(f"{basis} in {count / bases.total():.0%}" for basis, count in bases.most_common())
        yield f"During play, the stress detector was {shares} of the windows with a state."
    afresh = [sitting.afresh for sitting in sittings if sitting.afresh]
    if afresh:
        yield f"For this analysis, {listed(afresh)} was run again on the recorded signals."


def _departures(study: RecordedStudy) -> Iterator[str]:
    kinds: Counter[str] = Counter()
    for person in study.included:
        kinds.update(deviation["what"] for deviation in person.deviations)
    if kinds:
        counts = "; ".join(f"{_DEVIATIONS.get(kind, kind)}: {count}" for kind, count in kinds.items())
        yield f"These deviations were recorded, and their data kept ({counts})."
    if study.changes:
        changes = "; ".join(change["text"] for change in study.changes)
        yield f"The plan was changed while the study ran: {changes}."


def _analysis(plan: Plan) -> Iterator[str]:
    yield "Physiology, states, difficulty and score were taken over play alone."
    if plan.primary_outcome:
        yield f"The primary outcome was {plan.primary_outcome}, and all other analyses were exploratory."
    if len(plan.conditions) > 1:
        if plan.design == "within":
            tests = "repeated-measures ANOVA with the Greenhouse-Geisser correction, and pairs by paired t tests"
            on_ranks = "Friedman's test" if len(plan.conditions) > 2 else "Wilcoxon's signed-rank test"
        else:
            tests = "Welch's ANOVA, and pairs by Welch's t tests"
            on_ranks = "the Kruskal-Wallis test"
        yield f"Conditions were compared by {tests} with Holm's correction within each measure."
        yield f"As a check on ranks we used {on_ranks}. We did not correct for the number of measures."
    yield f"The analysis used affectloop {version('affectloop')} and SciPy {version('scipy')}."
