"""The one engine that runs every rule table. It has no clock, so a recording can drive it too."""

import bisect
import math
from collections.abc import Mapping
from typing import Any

from affectloop.game_bridge.rule_inputs import RuleInputs
from affectloop.game_bridge.rules import HIGHEST_LEVEL, LOWEST_LEVEL, RuleTable
from affectloop.messages import Event
from affectloop.state import Facts

# Readings do not arrive to the millisecond: one may come this early, or is awaited this long.
_SLACK_S = 1.0


class Difficulty:
    """Each method returns the decision that it made, if any, as an event."""

    def __init__(self, table: RuleTable, start: int, now_s: float, keeps_table: bool = False) -> None:
        """With `keeps_table`, a study's conditions do not replace the rules, as when others are tried on it."""
        self.table, self._keeps_table = table, keeps_table
        self.start = self.level = self._bounded(start)
        self.smooth = _share_of(self.level)  # 0 to 1; it glides to each new level
        self._glide_from, self._glide_began_s = self.smooth, now_s
        self._configured_start = start
        self._inputs = RuleInputs(table)
        self.reason = "start"
        self.overridden = False
        self._score: tuple[int, int] | None = None
        self._period_began_s = self._began_s = now_s
        self._changed_s = self._followed_s = -math.inf
        self._in_study = False
        self._paused_s: float | None = None  # since when a study has held the rules still

    @property
    def facts(self) -> Facts:
        return {"difficulty/reason": self.reason, "difficulty/smooth": self.smooth, "difficulty/level": self.level}

    def glide(self, now_s: float) -> None:
        """Bring `smooth` up to date. Call several times a second, also while the rules stand still."""
        goal = _share_of(self.level)
        done = min(1.0, (now_s - self._glide_began_s) / self.table.smooth_s) if self.table.smooth_s else 1.0
        self.smooth = round(self._glide_from + (goal - self._glide_from) * done, 3)

    def on_tick(self, now_s: float, facts: Facts) -> Event | None:
        if self._paused_s is not None:
            return None
        self._inputs.follow(now_s, facts)
        if self.table.schedule:
            level = self._scheduled(now_s)
            is_due = level != self.level and not self.overridden
            return (
                self._move(level, "yoked" if self.table.yoked else "schedule", now_s, "schedule", {})
                if is_due
                else None
            )
        period_s = self.table.period_s or math.inf
        if now_s < self._period_began_s + period_s + (_SLACK_S if self.table.follow_readings else 0):
            return None
        # Periods follow each other exactly, so that late ticks do not add up.
        began_s = now_s - (now_s - self._period_began_s) % period_s
        decision = self._decide("period", now_s, facts)
        self._period_began_s = began_s
        return decision

    def on_reading(self, state_group: str, now_s: float, facts: Facts) -> Event | None:
        table = self.table
        if self._paused_s is not None or not (table.follow_readings and table.watches(state_group)):
            return None
        if now_s < self._followed_s + (table.period_s or 0) - _SLACK_S:
            return None
        self._followed_s = now_s
        return self._decide("reading", now_s, facts)

    def on_event(self, event: Event, facts: Facts) -> Event | None:
        if event.kind.startswith("study/"):
            return self._follow_study(event)
        if event.kind == "rules":
            return self._change_table(event)
        if self._paused_s is not None and event.kind != "override":
            return None
        if event.kind == "restart":
            # A game's own restart would begin a condition's ramp or schedule again.
            return None if self._in_study else self.restart(event.time_s)
        if event.kind == "score" or (event.kind == "round" and not self.table.rounds_decide):
            points, mistakes = self._score or (0, 0)
            self._score = (points + event.data["points"], mistakes + event.data["mistakes"])
        elif event.kind == "round":
            self._score = (event.data["points"], event.data["mistakes"])
            return self._decide("round", event.time_s, facts)
        elif event.kind == "override":
            level = event.data["level"]
            self.overridden = level is not None
            return self._move(level or self.level, "manual" if level else "released", event.time_s, "operator", {})
        return None

    def restart(self, now_s: float) -> Event:
        """Begin again from the starting level, unless the operator holds another."""
        self._score, self._period_began_s, self._began_s = None, now_s, now_s
        self._inputs = RuleInputs(self.table)
        if self._paused_s is not None:
            self._paused_s = now_s
        level, rule = (self.level, self.reason) if self.overridden else (self._scheduled(now_s), "start")
        return self._move(level, rule, now_s, "start", {})

    def _change_table(self, event: Event) -> Event | None:
        """Play goes on from the present level. A schedule begins now."""
        if self._keeps_table or self._in_study:
            return None
        self.table = RuleTable.model_validate(event.data["table"])
        self._inputs = RuleInputs(self.table)
        self.start = self._bounded(self._configured_start)
        self._period_began_s = self._began_s = event.time_s
        return self._move(self._bounded(self.level), None, event.time_s, "rules", {})

    def _follow_study(self, event: Event) -> Event | None:
        now_s, data = event.time_s, event.data
        if event.kind == "study/plan" and not self._in_study:
            self._in_study = True
            self._paused_s = now_s
        elif event.kind == "study/play" and data["active"]:
            self._go_on(now_s)
        elif event.kind == "study/play" and self._paused_s is None:
            self._paused_s = now_s
        elif event.kind == "study/condition" and "table" in data:
            return self._begin_condition(now_s, data)
        return None

    def _go_on(self, now_s: float) -> None:
        """A pause does not count as time."""
        if self._paused_s is None:
            return
        pause_s = now_s - self._paused_s
        self._paused_s = None
        self._began_s += pause_s
        self._period_began_s += pause_s
        self._changed_s += pause_s
        self._inputs = RuleInputs(self.table)

    def _begin_condition(self, now_s: float, data: Mapping[str, Any]) -> Event:
        """After an interruption, `played_s` and `level` say how far the condition had come."""
        if not self._keeps_table:
            self.table = RuleTable.model_validate(data["table"])
            self.start = self._bounded(data["start"])
        self._score = None
        self._paused_s = now_s
        self._began_s = now_s - data["played_s"]
        self._period_began_s = now_s
        if self.table.period_s:
            self._period_began_s -= data["played_s"] % self.table.period_s
        if self.overridden:
            return self._move(self.level, self.reason, now_s, "start", {})
        decision = self._move(data["level"] or self._scheduled(now_s), "start", now_s, "start", {})
        self._changed_s = -math.inf  # the change of condition is no change to dwell on
        return decision

    def _decide(self, trigger: str, now_s: float, facts: Facts) -> Event | None:
        self._inputs.follow(now_s, facts)
        inputs = self._inputs.situation(facts, self._score)
        if facts.get("forced"):
            inputs["basis"] = "forced"
        score = dict(zip(("points", "mistakes"), self._score or (), strict=False))
        self._score, self._period_began_s = None, now_s
        if self.overridden:
            return None
        holding = (rule for rule in self.table.rules if rule.when.holds(inputs))
        rule = next((rule for rule in holding if self._inputs.has_lasted(rule, now_s)), None)
        level = self._bounded(rule.apply(self.level, self.start)) if rule else self.level
        if level != self.level and now_s < self._changed_s + self.table.dwell_s - _SLACK_S / 2:
            return self._move(self.level, None, now_s, trigger, {**inputs, **score, "held_by": "dwell_s"})
        return self._move(level, rule.name if rule else None, now_s, trigger, {**inputs, **score})

    def _move(self, level: int, rule: str | None, now_s: float, trigger: str, inputs: dict[str, object]) -> Event:
        data = {"level": level, "previous": self.level, "rule": rule, "trigger": trigger, "inputs": inputs}
        if level != self.level:
            self._changed_s = now_s
            self.glide(now_s)
            self._glide_from, self._glide_began_s = self.smooth, now_s
        self.level, self.reason = level, rule or self.reason
        return Event("decision", now_s, data)

    def _scheduled(self, now_s: float) -> int:
        passed = bisect.bisect_right(self.table.schedule, now_s - self._began_s, key=lambda entry: entry[0])
        return self._bounded(self.table.schedule[passed - 1][1]) if passed else self.start

    def _bounded(self, level: int) -> int:
        return max(self.table.lowest, min(self.table.highest, level))


def _share_of(level: int) -> float:
    return round((level - LOWEST_LEVEL) / (HIGHEST_LEVEL - LOWEST_LEVEL), 3)
