"""What a rule table needs of the player's past: means of numbers, and since when each condition has held."""

from collections import deque
from statistics import fmean

from affectloop.game_bridge.conditions import NUMBERS, UNKNOWN, number_in, situation
from affectloop.game_bridge.rules import Rule, RuleTable
from affectloop.state import Facts

_SAMPLE_EVERY_S = 1.0
_EARLY_S = 0.5  # readings do not arrive to the millisecond


class RuleInputs:
    """Follows the facts for one table."""

    def __init__(self, table: RuleTable) -> None:
        self._table = table
        self._past: dict[str, deque[tuple[float, float]]] = {name: deque() for name in NUMBERS if name in table.inputs}
        self._timed_rules = [rule for rule in table.rules if rule.when.for_s]
        self._since_s: dict[int, float] = {}  # by the identity of the rule

    def follow(self, now_s: float, facts: Facts) -> None:
        """Call several times a second, and before each decision."""
        if self._table.average_s:
            self._keep_numbers(now_s, facts)
        if not self._timed_rules:
            return
        now = self.situation(facts, None)
        for rule in self._timed_rules:
            if rule.when.holds(now, but_for="performance"):
                self._since_s.setdefault(id(rule), now_s)
            else:
                self._since_s.pop(id(rule), None)

    def situation(self, facts: Facts, score: tuple[int, int] | None) -> dict[str, str | float]:
        """The named states, and those numbers that the table asks about."""
        now = situation(facts, score)
        for name, past in self._past.items():
            value = number_in(facts, name)
            if value is not None and past:
                value = round(fmean(own for _, own in past), 4)
            now[name] = UNKNOWN if value is None else value
        return now

    def has_lasted(self, rule: Rule, now_s: float) -> bool:
        """Whether the rule's condition has held for as long as it asks."""
        if not rule.when.for_s:
            return True
        since_s = self._since_s.get(id(rule))
        return since_s is not None and now_s - since_s >= rule.when.for_s - _EARLY_S

    def _keep_numbers(self, now_s: float, facts: Facts) -> None:
        for name, past in self._past.items():
            while past and past[0][0] <= now_s - self._table.average_s:
                past.popleft()
            value = number_in(facts, name)
            if value is not None and (not past or now_s - past[-1][0] >= _SAMPLE_EVERY_S):
                past.append((now_s, value))
