"""Complementary-ensemble empirical mode decomposition (Yeh et al. 2010), with a fixed number of sifts.

Maxima and minima alternate, so they share one list, in which an envelope's knots are every second entry. The two
splines are then solved in one loop, and between any two entries their mean is a single cubic.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.dsp.jit import vector_kernel

MODES, NOISE = 10, 0.2
_PAIRS_A_TASK = 5
_MIRRORED = 4  # knots beyond each end
_DENSE = 12  # under this many samples a knot, a loop for each knot costs more than it saves

Places = NDArray[np.uint32]
Flags = NDArray[np.uint8]
_U = np.uint64  # an unsigned index needs no check for a negative one


def ceemd(samples: Floats, pairs: int, sifts: int, seed: int, threads: int = 1) -> Floats:
    """Modes × samples, fastest first. What they leave of the samples is the trend."""
    spread = NOISE * float(samples.std())

    def task(first: int) -> Floats:
        modes = np.zeros((MODES, len(samples)))
        for pair in range(first, min(pairs, first + _PAIRS_A_TASK)):
            noise = noise_of(seed, pair, len(samples)) * spread
            add_modes(samples + noise, sifts, modes)
            add_modes(samples - noise, sifts, modes)
        return modes

    # The tasks, and the order in which they are added up, do not depend on the threads. So neither does the result.
    total = np.zeros((MODES, len(samples)))
    with ThreadPoolExecutor(threads) as pool:
        for modes in pool.map(task, range(0, pairs, _PAIRS_A_TASK)):
            total += modes
    return total / (2 * pairs)


def noise_of(seed: int, pair: int, count: int) -> Floats:
    return np.random.default_rng([seed, pair]).standard_normal(count)


@vector_kernel
def add_modes(rest: Floats, sifts: int, modes: Floats) -> None:
    """One plain decomposition, added to `modes`. It leaves its trend in `rest`."""
    count = len(rest)
    room = count + 2 * _MIRRORED + 4
    mode, turns, places = np.empty(count), np.zeros(count // 8 * 8 + 8, np.uint8), np.empty(room, np.uint32)
    knots, work, cubics = np.empty((2, room)), np.empty((4, room)), np.empty((room, 5))
    found = count
    for total in modes:
        for i in range(count):
            mode[i] = rest[i]
        for _ in range(sifts):
            found = _find_turns(mode, turns, places, found * _DENSE > count)
            if found <= _MIRRORED:
                return
            first, end = _lay_knots(mode, places, found, knots[0], knots[1])
            _solve(knots[0, first:end], knots[1, first:end], work[0], work[1], work[2], work[3])
            _mean_cubics(knots[0, first:end], knots[1, first:end], work[0], work[1], work[3], cubics)
            _subtract(mode, turns, cubics, _MIRRORED - first, found * _DENSE > count, places[:found])
        for i in range(count):
            total[i] += mode[i]
            rest[i] -= mode[i]


@vector_kernel
def _find_turns(x: Floats, turns: Flags, places: Places, is_dense: bool) -> int:
    before, here, after, flags = x[:-2], x[1:-1], x[2:], turns[1:]
    for i in range(len(here)):
        flags[i] = (here[i] > before[i]) != (after[i] > here[i])
    words, found = turns.view(np.uint64), _U(0)
    for word in range(len(words)):
        if is_dense or words[word]:
            for i in range(_U(8 * word), _U(8 * word + 8)):  # with no branch, since none could be predicted
                places[found] = i
                found += _U(turns[i])
    return int(found)


@vector_kernel
def _lay_knots(x: Floats, places: Places, found: int, times: Floats, values: Floats) -> tuple[int, int]:
    """The turns, mirrored at both ends by Rilling's rule. The first turn is at index 5. Gives the range in use."""
    inner_times, inner_values = times[_MIRRORED + 1 :], values[_MIRRORED + 1 :]
    for k in range(found):
        inner_times[k], inner_values[k] = places[k], x[places[k]]
    first = _mirror(times, values, _MIRRORED + 1, -1, 0.0, x[0])
    return first, _mirror(times, values, _MIRRORED + found, 1, len(x) - 1.0, x[-1]) + 1


@vector_kernel
def _mirror(times: Floats, values: Floats, at: int, outwards: int, edge: float, edge_value: float) -> int:
    """About the outermost turn; or about the end itself, if that overshoots or lies too far away."""
    overshoots = (edge_value - values[at - outwards]) * (values[at] - values[at - outwards]) < 0
    if overshoots or abs(edge - times[at]) >= abs(times[at] - times[at - (_MIRRORED - 1) * outwards]):
        at += outwards
        times[at], values[at] = edge, edge_value
    for k in range(1, _MIRRORED + 1):
        times[at + k * outwards] = 2 * times[at] - times[at - k * outwards]
        values[at + k * outwards] = values[at - k * outwards]
    return at + _MIRRORED * outwards


@vector_kernel
def _solve(
    times: Floats, values: Floats, inverse_widths: Floats, slopes: Floats, ratios: Floats, bends: Floats
) -> None:
    """Half the second derivative of both natural splines at each knot, by the Thomas algorithm."""
    count = len(times)
    later_times, later_values = times[2:], values[2:]
    for k in range(count - 2):
        inverse_widths[k] = 1 / (later_times[k] - times[k])
        slopes[k] = (later_values[k] - values[k]) * inverse_widths[k]
    ratios[0] = ratios[1] = bends[0] = bends[1] = bends[count - 2] = bends[count - 1] = 0.0
    ratio = other_ratio = bend = other_bend = 0.0
    for k in range(_U(count - 4)):
        left, right = times[k + _U(2)] - times[k], times[k + _U(4)] - times[k + _U(2)]
        scale = 1 / (2 * (left + right) - left * ratio)
        bend, other_bend = other_bend, (3 * (slopes[k + _U(2)] - slopes[k]) - left * bend) * scale
        ratio, other_ratio = other_ratio, right * scale
        ratios[k + _U(2)], bends[k + _U(2)] = other_ratio, other_bend
    bend = other_bend = 0.0
    for back in range(count - 4):
        at = _U(count - 3 - back)
        bend, other_bend = other_bend, bends[at] - ratios[at] * bend
        bends[at] = other_bend


@vector_kernel
def _mean_cubics(
    times: Floats, values: Floats, inverse_widths: Floats, slopes: Floats, bends: Floats, cubics: Floats
) -> None:
    """Row k holds the mean of the envelopes from knot k to the next: its start, and its four coefficients."""
    start = value = slope = bend = twist = 0.0  # of the other envelope's piece
    for k in range(_U(len(times) - 2)):
        width, lag = times[k + _U(2)] - times[k], times[k] - start
        own_twist = (bends[k + _U(2)] - bends[k]) * inverse_widths[k] * (1 / 3)
        own_slope = slopes[k] - width * (2 * bends[k] + bends[k + _U(2)]) * (1 / 3)
        cubics[k, 0] = times[k]
        cubics[k, 1] = 0.5 * (values[k] + value + lag * (slope + lag * (bend + lag * twist)))
        cubics[k, 2] = 0.5 * (own_slope + slope + lag * (2 * bend + 3 * lag * twist))
        cubics[k, 3] = 0.5 * (bends[k] + bend + 3 * lag * twist)
        cubics[k, 4] = 0.5 * (own_twist + twist)
        start, value, slope, bend, twist = times[k], values[k], own_slope, bends[k], own_twist


@vector_kernel
def _subtract(x: Floats, turns: Flags, cubics: Floats, row: int, is_dense: bool, places: Places) -> None:
    """`row` is that of the knot just before the first turn. The ends may reach into the mirrored rows."""
    first, last = int(places[0]), int(places[-1])
    if is_dense:
        k = _U(row)
        for i in range(_U(first), _U(last)):
            k += _U(turns[i])
            lag = i - cubics[k, 0]
            x[i] -= cubics[k, 1] + lag * (cubics[k, 2] + lag * (cubics[k, 3] + lag * cubics[k, 4]))
    else:
        for turn in range(len(places) - 1):
            _subtract_piece(x, cubics, row + 1 + turn, places[turn], places[turn + 1])
    at = row
    while first > 0:
        begin = max(0, int(cubics[at, 0]))
        _subtract_piece(x, cubics, at, begin, first)
        first, at = begin, at - 1
    at = row + len(places)
    for more in (True, True, False):
        end = min(len(x), int(cubics[at + 1, 0])) if more else len(x)
        _subtract_piece(x, cubics, at, last, end)
        last, at = end, at + 1
        if last == len(x):
            break


@vector_kernel
def _subtract_piece(x: Floats, cubics: Floats, row: int, begin: int, end: int) -> None:
    part, offset = x[begin:end], begin - cubics[row, 0]
    value, slope, bend, twist = cubics[row, 1], cubics[row, 2], cubics[row, 3], cubics[row, 4]
    for i in range(len(part)):
        lag = offset + np.int32(i)
        part[i] -= value + lag * (slope + lag * (bend + lag * twist))
