"""The learning loop of XCSR (Wilson 2000), after Butz and Wilson's description of XCS, for one-step problems."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.dsp.jit import kernel
from affectloop.pipelines.learned.steps import Indices

REWARD = 1000.0
# The rows of a population's table, whose columns are its rules.
ACTION, PREDICTION, ERROR, FITNESS, NUMEROSITY, EXPERIENCE, STAMP, SET_SIZE = range(8)


class Parameters(NamedTuple):
    size: int = 400
    beta: float = 0.2
    alpha: float = 0.1
    epsilon_0: float = 10.0
    nu: int = 5
    theta_ga: float = 12.0
    chi: float = 0.8
    mu: float = 0.04
    theta_del: float = 20.0
    delta: float = 0.1
    theta_sub: float = 20.0
    step: float = 0.1  # the largest mutation
    spread: float = 1.0  # the largest of a covering rule
    tournament: float = 0.4


@kernel
def learn(rows: Floats, classes: Indices, steps: int, seed: int, p: Any) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Each step explores one row and exploits another. Gives the rules' centres and spreads (2 × features × rules),
    their table, and whether each exploit was right.
    """
    np.random.seed(seed)  # noqa: NPY002 - numba's own generator, which is one for each thread
    actions = classes.max() + 1
    room = p.size + actions + 2
    shapes, table, count = np.zeros((2, rows.shape[1], room)), np.zeros((8, room)), 0
    flags, matched, sums = np.empty(room, np.uint8), np.empty(room, np.int64), np.empty((2, actions))
    right = np.empty(steps, np.bool_)
    for time in range(steps):
        at = _draw(len(rows))
        found = _match(shapes, table, count, rows[at], flags, matched, sums)
        while sums[1].min() == 0:
            _cover(shapes, table, count, rows[at], sums[1].argmin(), time, p)
            count = _trim(shapes, table, count + 1, p)
            found = _match(shapes, table, count, rows[at], flags, matched, sums)
        action, chosen = _draw(actions), 0
        for rule in matched[:found]:
            matched[chosen] = rule
            chosen += table[ACTION, rule] == action
        _update(table, matched[:chosen], REWARD * (action == classes[at]), p)
        if _is_due(table, matched[:chosen], time, p):
            count = _trim(shapes, table, _breed(shapes, table, count, matched[:chosen], actions, time, p), p)
        at = _draw(len(rows))
        _match(shapes, table, count, rows[at], flags, matched, sums)
        best = _draw(actions)
        for action in range(actions):
            best = action if sums[0, action] * (sums[1, best] + 1e-300) > sums[0, best] * sums[1, action] else best
        right[time] = best == classes[at]
    return shapes[:, :, :count], table[:, :count], right


@kernel
def _chance() -> float:
    return np.random.random()  # noqa: NPY002


@kernel
def _draw(count: int) -> int:
    return int(_chance() * count)


@kernel
def _match(shapes: Floats, table: Floats, count: int, row: Floats, flags: Any, matched: Indices, sums: Floats) -> int:
    """Lists the rules that match, and sums each action's fitness-weighted prediction and its fitness."""
    flags[:count] = 1
    for feature in range(len(row)):
        centres, spreads, value = shapes[0, feature], shapes[1, feature], row[feature]
        for rule in range(count):
            flags[rule] &= abs(value - centres[rule]) <= spreads[rule]
    found = 0
    for rule in range(count):
        matched[found] = rule
        found += flags[rule]
    sums.fill(0.0)
    for rule in matched[:found]:
        sums[0, int(table[ACTION, rule])] += table[PREDICTION, rule] * table[FITNESS, rule]
        sums[1, int(table[ACTION, rule])] += table[FITNESS, rule]
    return found


@kernel
def _cover(shapes: Floats, table: Floats, rule: int, row: Floats, action: int, time: int, p: Any) -> None:
    for feature in range(len(row)):
        shapes[0, feature, rule], shapes[1, feature, rule] = row[feature], p.spread * _chance()
    for at, value in enumerate((float(action), 0.01, 0.01, 0.01, 1.0, 0.0, float(time), 1.0)):
        table[at, rule] = value


@kernel
def _update(table: Floats, rules: Indices, reward: float, p: Any) -> None:
    size = total = 0.0
    for rule in rules:
        size += table[NUMEROSITY, rule]
    for rule in rules:
        table[EXPERIENCE, rule] += 1
        rate = max(p.beta, 1 / table[EXPERIENCE, rule])
        table[PREDICTION, rule] += rate * (reward - table[PREDICTION, rule])
        table[ERROR, rule] += rate * (abs(reward - table[PREDICTION, rule]) - table[ERROR, rule])
        table[SET_SIZE, rule] += rate * (size - table[SET_SIZE, rule])
        total += _accuracy(table, rule, p)
    for rule in rules:
        table[FITNESS, rule] += p.beta * (_accuracy(table, rule, p) / total - table[FITNESS, rule])


@kernel
def _accuracy(table: Floats, rule: int, p: Any) -> float:
    error = table[ERROR, rule]
    return float(table[NUMEROSITY, rule] * (1.0 if error < p.epsilon_0 else p.alpha * (p.epsilon_0 / error) ** p.nu))


@kernel
def _is_due(table: Floats, rules: Indices, time: int, p: Any) -> bool:
    waited = 0.0
    for rule in rules:
        waited += table[NUMEROSITY, rule] * (time - table[STAMP, rule] - p.theta_ga)
    return waited > 0


@kernel
def _breed(shapes: Floats, table: Floats, count: int, rules: Indices, actions: int, time: int, p: Any) -> int:
    """Two children are made beyond the end of the population, and then taken in or subsumed."""
    for rule in rules:
        table[STAMP, rule] = time
    parents, width = (_select(table, rules, p), _select(table, rules, p)), shapes.shape[1]
    for child in range(2):
        _copy(shapes, table, parents[child], count + child)
        table[FITNESS, count + child] *= 0.1 / table[NUMEROSITY, count + child]
        table[NUMEROSITY, count + child], table[EXPERIENCE, count + child] = 1.0, 0.0
    if _chance() < p.chi:
        one, other = _draw(2 * width + 1), _draw(2 * width + 1)
        for gene in range(min(one, other), max(one, other)):
            genes = shapes[gene % 2, gene // 2]
            genes[count], genes[count + 1] = genes[count + 1], genes[count]
        for kind in (PREDICTION, ERROR, FITNESS):
            table[kind, count] = table[kind, count + 1] = (table[kind, count] + table[kind, count + 1]) / 2
    for child in range(count, count + 2):
        for gene in range(2 * width):
            if _chance() < p.mu:
                genes = shapes[gene % 2, gene // 2]
                genes[child] = max(0.0, genes[child] + p.step * (2 * _chance() - 1))
        if _chance() < p.mu:
            table[ACTION, child] = (table[ACTION, child] + 1 + _draw(actions - 1)) % actions
        host = _host_of(shapes, table, child, parents, rules, p)
        if host >= 0:
            table[NUMEROSITY, host] += 1
        else:
            _copy(shapes, table, child, count)
            count += 1
    return count


@kernel
def _select(table: Floats, rules: Indices, p: Any) -> int:
    """A tournament among a share of the copies."""
    best, most = rules[_draw(len(rules))], -1.0
    for rule in rules:
        fitness = table[FITNESS, rule] / table[NUMEROSITY, rule]
        if fitness > most and _chance() > (1 - p.tournament) ** int(table[NUMEROSITY, rule]):
            best, most = rule, fitness
    return int(best)


@kernel
def _host_of(shapes: Floats, table: Floats, child: int, parents: tuple[int, int], rules: Indices, p: Any) -> int:
    """A rule that is the child's equal, or that is accurate, experienced and more general; parents first. Or −1."""
    for at in range(2 + len(rules)):
        rule = parents[at] if at < 2 else rules[at - 2]
        may_subsume = table[EXPERIENCE, rule] > p.theta_sub and table[ERROR, rule] < p.epsilon_0
        holds = table[ACTION, rule] == table[ACTION, child]
        for feature in range(shapes.shape[1]):
            if not holds:
                break
            centre, spread = shapes[0, feature, rule], shapes[1, feature, rule]
            own_centre, own_spread = shapes[0, feature, child], shapes[1, feature, child]
            covers = centre - spread <= max(0.0, own_centre - own_spread) and centre + spread >= min(
                1.0, own_centre + own_spread
            )
            holds = (may_subsume and covers) or (centre == own_centre and spread == own_spread)
        if holds:
            return int(rule)
    return -1


@kernel
def _trim(shapes: Floats, table: Floats, count: int, p: Any) -> int:
    """Delete copies until the population fits: sooner from crowded niches, and from rules that have proved unfit."""
    numerosity, fitness = table[NUMEROSITY], table[FITNESS]
    copies = int(numerosity[:count].sum())
    if copies <= p.size:
        return count
    mean, votes = fitness[:count].sum() / copies, np.empty(count)
    for rule in range(count):
        own = fitness[rule] / numerosity[rule]
        is_unfit = (table[EXPERIENCE, rule] > p.theta_del) & (own < p.delta * mean)
        votes[rule] = table[SET_SIZE, rule] * (mean / own if is_unfit else 1.0)
    for _ in range(copies - p.size):
        total = 0.0
        for rule in range(count):
            total += votes[rule] * numerosity[rule]
        left, rule = total * _chance(), -1
        while left >= 0 and rule < count - 1:
            rule += 1
            left -= votes[rule] * numerosity[rule]
        numerosity[rule] -= 1
        if not numerosity[rule]:
            count -= 1
            _copy(shapes, table, count, rule)
            votes[rule] = votes[count]
    return count


@kernel
def _copy(shapes: Floats, table: Floats, source: int, target: int) -> None:
    for feature in range(shapes.shape[1]):
        for part in range(2):
            shapes[part, feature, target] = shapes[part, feature, source]
    for kind in range(len(table)):
        table[kind, target] = table[kind, source]
