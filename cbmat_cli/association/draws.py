"""Null draws of a gene's statistic: plain ones for the bulk, and multilevel splitting for the tail."""

import math
from typing import NamedTuple

import numpy as np

from cbmat_cli.association.lanes import LANES as _LANES
from cbmat_cli.association.lanes import add_scaled, copy_row
from cbmat_cli.compiled import inlined, kernel

_GROUP = 32
_MAX_SHARE = 0.25  # of the carriers, redrawn in one move
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOW_32 = np.uint64(0xFFFFFFFF)
_32 = np.uint64(32)


class NullDraw(NamedTuple):
    """Carrier i draws one of the `size[i]` rows of `table` from `first_row[i]` on, and adds it to its variants."""

    table: np.ndarray
    first_row: np.ndarray
    size: np.ndarray
    turn: np.ndarray  # without replacement: how many carriers of its stratum draw before it; otherwise empty
    load: np.ndarray  # a carrier's weight in the trace term
    starts: np.ndarray
    slot: np.ndarray
    coefficient: np.ndarray
    n_raw: int  # the sums in the first n_raw slots are scores as they are
    n_slots: int
    transform: np.ndarray  # scores x (the other slots' sums, then noise)
    fixed_trace: np.ndarray
    shape: np.ndarray  # constants x grid, for `statistic`


@inlined
def _random_bits(counter: np.uint64) -> np.uint64:
    """SplitMix64's output function."""
    mixed = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@inlined
def _below(bits: np.uint64, limit: np.uint64) -> np.uint64:
    return ((bits & _LOW_32) * np.uint64(limit)) >> _32


@inlined
def _statistic(
    shape: np.ndarray, q_sum: float, q_difference: float, trace_sum: float, trace_difference: float
) -> float:
    """The largest over rho of the studentised U, on a square-root scale that evens out the tails across rho."""
    best = -1e300
    for k in range(shape.shape[1]):
        trace = shape[0, k] * trace_sum + shape[1, k] * trace_difference
        excess = shape[0, k] * q_sum + shape[1, k] * q_difference - trace
        chi_square = shape[5, k] + shape[4, k] * excess / (shape[2, k] + shape[3, k] * max(trace, 0.0))
        best = max(best, math.copysign(math.sqrt(abs(chi_square)), chi_square) - shape[6, k])
    return best


@kernel
def statistic(shape: np.ndarray, q_sum: float, q_difference: float, trace_sum: float, trace_difference: float) -> float:
    return _statistic(shape, q_sum, q_difference, trace_sum, trace_difference)


@inlined
def _evaluate(
    shape: np.ndarray, fixed_trace: np.ndarray, transform: np.ndarray, n_raw: int, state: np.ndarray, scores: np.ndarray
) -> float:
    """`state` is pairs of a sum and a difference (the traces, then each slot), and then the noise."""
    q_sum = q_difference = np.float32(0)
    for j in range(n_raw):
        q_sum += state[2 * j + 2] * state[2 * j + 2]
        q_difference += state[2 * j + 3] * state[2 * j + 3]
    half = len(scores) // 2
    for j in range(len(scores)):
        score = np.float32(0)
        for k in range(transform.shape[1]):
            score += transform[j, k] * state[np.uint64(2 + 2 * n_raw + k)]
        scores[j] = score * score
    for j in range(half):
        q_sum += scores[j]
        q_difference += scores[half + j]
    return _statistic(shape, q_sum, q_difference, state[0] + fixed_trace[0], state[1] + fixed_trace[1])


@kernel
def _evaluate_all(null: NullDraw, states: np.ndarray, values: np.ndarray) -> None:
    shape, fixed_trace, transform, n_raw = null.shape, null.fixed_trace, null.transform, null.n_raw
    scores = np.empty(len(transform), np.float32)
    for k in range(len(states)):
        values[k] = _evaluate(shape, fixed_trace, transform, n_raw, states[k], scores)


@inlined
def _state_size(null: NullDraw) -> int:
    return 2 + 2 * null.n_raw + null.transform.shape[1]


@kernel
def turns_in(strata: np.ndarray) -> np.ndarray:
    drawn, turns = np.zeros(strata.max() + 1, np.uint32), np.empty(len(strata), np.uint32)
    for i, stratum in enumerate(strata):
        turns[i] = drawn[stratum]
        drawn[stratum] += 1
    return turns


@inlined
def _aligned_rows(count: int) -> np.ndarray:
    """Zeros, count x (4 * LANES), starting on a cache line."""
    memory = np.zeros(count * 4 * _LANES + 16, np.float32)
    skip = -np.int64(memory.ctypes.data) % 64 // 4
    return memory[skip : skip + count * 4 * _LANES].reshape(count, 4 * _LANES)


@kernel
def _draw_batch(null: NullDraw, rng: np.random.Generator, ranks: np.ndarray, states: np.ndarray) -> None:
    """Fills `states` (lanes x state) with independent draws, and `ranks` (lanes x carriers) unless it is empty."""
    table, starts, slot, coefficient = null.table, null.starts, null.slot, null.coefficient
    sizes, first_rows, loads, keep_ranks = null.size, null.first_row, null.load, len(ranks) > 0
    sums, drawn = _aligned_rows(null.n_slots + 1), _aligned_rows(_GROUP)
    counter, turns = np.uint64(rng.integers(0, 2**62)), null.turn
    decks = np.empty((len(table) if len(turns) else 0, _LANES), np.uint32)  # a partial Fisher-Yates shuffle a lane
    for row in range(len(decks)):
        for lane in range(_LANES):
            decks[row, lane] = row
    for first in range(0, len(loads), _GROUP):  # fetching a group before adding it lets the fetches overlap
        group = range(first, min(first + _GROUP, len(loads)))
        for i in group:
            size, first_row = sizes[i], np.uint64(first_rows[i])
            if len(turns):
                top = first_row + turns[i]
                for lane in range(_LANES):
                    counter += _GOLDEN
                    picked = top + _below(_random_bits(counter), size - turns[i])
                    copy_row(drawn, (i - first) * _LANES + lane, table, decks[picked, lane])
                    decks[picked, lane] = decks[top, lane]
                continue
            for lane in range(0, _LANES, 2):
                counter += _GOLDEN
                bits = _random_bits(counter)
                one, other = _below(bits, size), _below(bits >> _32, size)
                copy_row(drawn, (i - first) * _LANES + lane, table, first_row + one)
                copy_row(drawn, (i - first) * _LANES + lane + 1, table, first_row + other)
                if keep_ranks:
                    ranks[lane, i], ranks[lane + 1, i] = one, other
        for i in group:
            add_scaled(sums, null.n_slots, loads[i], drawn, i - first)
            for e in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                add_scaled(sums, slot[e], coefficient[e], drawn, i - first)
    for lane in range(_LANES):
        states[lane, 0], states[lane, 1] = sums[null.n_slots, 4 * lane + 2], sums[null.n_slots, 4 * lane + 3]
        for j in range(null.n_slots):
            states[lane, 2 * j + 2], states[lane, 2 * j + 3] = sums[j, 4 * lane], sums[j, 4 * lane + 1]
        for k in range(2 + 2 * null.n_slots, states.shape[1]):
            states[lane, k] = rng.standard_normal()


@kernel
def count_exceedances(
    null: NullDraw, threshold: float, enough: int, max_draws: int, rng: np.random.Generator
) -> tuple[int, int]:
    """Draws until `enough` statistics reach the threshold, or `max_draws` are made. Returns both counts."""
    states, values = np.empty((_LANES, _state_size(null)), np.float32), np.empty(_LANES)
    no_ranks = np.empty((0, 0), np.uint32)
    hits = draws = 0
    while draws < max_draws:
        _draw_batch(null, rng, no_ranks, states)
        _evaluate_all(null, states, values)
        for value in values:
            draws += 1
            hits += 1 if value >= threshold else 0
            if hits == enough:
                return hits, draws
    return hits, draws


@kernel
def split(
    null: NullDraw, threshold: float, particles: int, min_redraws: float, log_p_limit: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One run of adaptive multilevel splitting: rising levels of the statistic, and log P(statistic > level).

    The draws must be with replacement.

    Each round drops the lower half of the particles, copies the rest, and moves them all above the level.
    The last level is the threshold, unless log P fell below `log_p_limit` or no particle could rise.
    """
    particles += -particles % _LANES
    ranks = np.empty((particles, len(null.load)), np.uint32)
    states, values = np.empty((particles, _state_size(null)), np.float32), np.empty(particles)
    for first in range(0, particles, _LANES):
        _draw_batch(null, rng, ranks[first : first + _LANES], states[first : first + _LANES])
    _evaluate_all(null, states, values)

    levels, log_ps = np.empty(int(-log_p_limit * 1.5) + 3), np.empty(int(-log_p_limit * 1.5) + 3)
    log_p, share, survivors = 0.0, _MAX_SHARE, np.empty(particles, np.int64)
    for step in range(len(levels)):
        level = min(_lower_median(values), threshold)
        alive = 0
        for k in range(particles):
            if values[k] > level:
                survivors[alive] = k
                alive += 1
        log_p += math.log(max(alive, 0.5) / particles)
        levels[step], log_ps[step] = level, log_p
        if level == threshold or alive == 0 or log_p < log_p_limit:
            break
        copied = rng.integers(0, alive)
        for k in range(particles):
            if values[k] <= level:
                source = survivors[copied % alive]
                copied += 1
                values[k] = values[source]
                _copy(ranks[source], ranks[k])
                _copy(states[source], states[k])
        block = min(max(1, round(share * len(null.load))), len(null.load))
        moves = min(max(6, int(0.4 / share), int(min_redraws / (particles * max(block, 1)))), 300)
        accepted = _move(null, level, moves, block, share, ranks, states, values, rng)
        share = min(max(share * math.exp(3 * (accepted - 0.4)), 0.005), _MAX_SHARE)
    return levels[: step + 1], log_ps[: step + 1]


@inlined
def _lower_median(values: np.ndarray) -> float:
    """By repeated partition; numpy's own takes seconds to compile."""
    low, high, pivot = -np.inf, np.inf, values[0]
    while True:
        below = equal = 0
        for value in values:
            below += value < pivot
            equal += value == pivot
        if below < len(values) // 2 <= below + equal:
            return pivot
        low, high = (low, pivot) if below >= len(values) // 2 else (pivot, high)
        previous = pivot
        for value in values:
            if low < value < high:
                pivot = value
                break
        if pivot == previous:  # only NaNs are left
            return pivot


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@kernel
def _move(
    null: NullDraw,
    level: float,
    moves: int,
    block: int,
    share: float,
    ranks: np.ndarray,
    states: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Metropolis moves that keep the null distribution above `level`. Returns the share accepted.

    A move redraws a block of carriers and `share` of the noise's variance. Every third move proposes ranks near
    the present ones, so that a carrier holding one extreme score can trade it for another.
    """
    table, starts, slot, coefficient = null.table, null.starts, null.slot, null.coefficient
    carriers, trial, proposed = len(null.load), np.empty(states.shape[1], np.float32), np.empty(block, np.uint32)
    sizes, first_rows, loads, scores = null.size, null.first_row, null.load, np.empty(len(null.transform), np.float32)
    shape, fixed_trace, transform, n_raw = null.shape, null.fixed_trace, null.transform, null.n_raw
    keep, refresh = math.sqrt(1 - share), math.sqrt(share)
    counter, accepted = np.uint64(rng.integers(0, 2**62)), 0
    for particle in range(len(values)):
        own, state = ranks[particle], states[particle]
        for move in range(moves):
            _copy(state, trial)
            counter += _GOLDEN
            start = np.int64(_below(_random_bits(counter), carriers))
            trace_sum = trace_difference = np.float32(0)
            walks = move % 3 == 1
            for b in range(block):
                i = np.uint64(start + b if start + b < carriers else start + b - carriers)
                counter += _GOLDEN
                bits, old, size = _random_bits(counter), np.uint64(own[i]), np.uint64(sizes[i])
                if walks:
                    reach = min(size, np.uint64(4) * old + np.uint64(4))
                    new = _below(bits, reach)
                    back = min(size, np.uint64(4) * new + np.uint64(4))
                    new = new if (old < back) & (_below(bits >> _32, back) < reach) else old
                else:
                    new = _below(bits, size)
                proposed[b] = new
                new, old = new + first_rows[i], old + first_rows[i]
                change_sum, change_difference = table[new, 0] - table[old, 0], table[new, 1] - table[old, 1]
                trace_sum += loads[i] * (table[new, 2] - table[old, 2])
                trace_difference += loads[i] * (table[new, 3] - table[old, 3])
                for e in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
                    trial[np.uint64(2 * slot[e] + 2)] += coefficient[e] * change_sum
                    trial[np.uint64(2 * slot[e] + 3)] += coefficient[e] * change_difference
            trial[0] += trace_sum
            trial[1] += trace_difference
            for k in range(2 + 2 * null.n_slots, len(trial)):
                trial[k] = keep * trial[k] + refresh * rng.standard_normal()
            value = _evaluate(shape, fixed_trace, transform, n_raw, trial, scores)
            if value > level:
                accepted += 1
                values[particle] = value
                _copy(trial, state)
                for b in range(block):
                    own[start + b if start + b < carriers else start + b - carriers] = proposed[b]
    return accepted / (moves * len(values))
