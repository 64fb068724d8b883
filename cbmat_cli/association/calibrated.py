"""The calibrated p-value: how often resampled genes reach the observed statistic."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from cbmat_cli.association.draws import NullDraw, count_exceedances, split
from cbmat_cli.association.gene import Gene
from cbmat_cli.association.null_design import BULK_DEVIATE, GeneNull
from cbmat_cli.association.pool import ScorePool

_SMALL_COHORT = 1500
_BULK_DRAWS_A_HIT = 50
_LOG_P_PLAIN = math.log(2e-3)  # below this, splitting is cheaper than plain draws
_LOG_P_PRECISE = math.log(1e-9)  # above this the requested precision is met
_LOG_P_SIMULATED = math.log(1e-16)  # below this the tail is extrapolated
_PILOT_PARTICLES = 48
_MIN_RUNS = 8
_DEEP_RUNS = 4
_MAX_RUNS = 400
_MAX_PARTICLE_BYTES = 200e6


@dataclass(frozen=True)
class PValue:
    log_p: float
    method: str
    relative_error: float


def reaching(observed: float) -> float:
    """The threshold for a draw: a tie counts, whatever single-precision rounding does to it."""
    return observed - 2e-5 * (1 + abs(observed))


def is_small(pool: ScorePool) -> bool:
    """In a small cohort, plain draws are made without replacement. With it, P would be about 10% too large."""
    return len(pool.table) <= _SMALL_COHORT


def calibrated_p(pool: ScorePool, gene: Gene, precision: float, rng: np.random.Generator) -> PValue:
    null, permuting = GeneNull(pool, gene), is_small(pool)
    normal = null.normal_variants(BULK_DEVIATE)
    recipe, observed = null.recipe(normal, permuting)
    if not math.isfinite(observed):
        raise FloatingPointError("the statistic is not finite")

    # Besag and Clifford's sequential rule.
    enough = math.ceil(precision**-2)
    hits, draws = count_exceedances(recipe, reaching(observed), enough, _BULK_DRAWS_A_HIT * enough, rng)
    if hits < enough:
        if hits >= 5:
            rough = math.log(hits / draws)
        else:
            pilot, level = null.recipe(normal) if permuting else (recipe, observed)
            rough = split(pilot, reaching(level), _PILOT_PARTICLES, 0.0, _LOG_P_PRECISE - 5, rng)[1][-1]
        deviate = float(np.clip(-special.ndtri_exp(rough - math.log(2)), BULK_DEVIATE, 5.7))
        still_normal = null.normal_variants(deviate)
        if not np.array_equal(normal, still_normal):  # further out, fewer variants are close enough to normal
            recipe, observed = null.recipe(still_normal, permuting)
            hits = draws = 0
        if rough > _LOG_P_PLAIN:
            allowance = int(4 * enough / math.exp(_LOG_P_PLAIN))
            more_hits, more_draws = count_exceedances(recipe, reaching(observed), enough - hits, allowance, rng)
            hits, draws = hits + more_hits, draws + more_draws
        if hits < enough:
            if permuting:
                recipe, observed = null.recipe(still_normal)
            return tail_p(recipe, observed, rough, precision, rng)
    return PValue(math.log(hits / draws), "resampling", math.sqrt((1 - hits / draws) / hits))


def tail_p(recipe: NullDraw, observed: float, rough_log_p: float, precision: float, rng: np.random.Generator) -> PValue:
    """Averages independent runs of splitting, until their own scatter shows the precision to be met."""
    threshold, halvings = reaching(observed), max(-rough_log_p / math.log(2), 4.0)
    particles = 128 if rough_log_p < _LOG_P_PRECISE - 2 else min(1.5 * halvings / (_MIN_RUNS * precision**2), 2000)
    particles = int(max(min(particles, _MAX_PARTICLE_BYTES / (4 * len(recipe.load) + 8 * recipe.n_slots + 1)), 48))
    # A rare extreme score is found only by redrawing about as often as the pool is long.
    redraws = min(len(recipe.table), math.exp(min(-rough_log_p, 30)))
    runs: list[tuple[np.ndarray, np.ndarray]] = []
    while True:
        runs.append(split(recipe, threshold, particles, float(redraws), _LOG_P_SIMULATED, rng))
        if len(runs) < _DEEP_RUNS:
            continue
        reached = np.array([math.exp(log_ps[-1]) * (levels[-1] == threshold) for levels, log_ps in runs])
        if not reached.any():
            if len(runs) < _MIN_RUNS and any(log_ps[-1] > _LOG_P_PRECISE for _, log_ps in runs):
                continue
            estimates = np.array([_extrapolate(levels, log_ps, threshold) for levels, log_ps in runs])
            return PValue(float(estimates.mean()), "extrapolated", float(estimates.std(ddof=1) / math.sqrt(len(runs))))
        log_p = math.log(reached.mean())
        ideal = -log_p / math.log(2) / particles  # the relative variance of a run whose particles were independent
        error = math.sqrt(max(reached.var(ddof=1) / reached.mean() ** 2, 1.2 * ideal) / len(runs))
        is_precise = len(runs) >= _MIN_RUNS and error <= precision
        if is_precise or log_p < _LOG_P_PRECISE or len(runs) >= _MAX_RUNS * max(1, (0.1 / precision) ** 2):
            return PValue(log_p, "splitting", error)


def _extrapolate(levels: np.ndarray, log_ps: np.ndarray, threshold: float) -> float:
    """Continues -log p as a power of the statistic: 2 for a normal tail, and less for a heavier one.

    A strong gene's own carriers make the pool's tail heavy. Without the lower bound, a stronger gene could rank lower.
    """
    middle = len(levels) // 2
    earlier, last, target = np.maximum([levels[middle], levels[-1], threshold], 0) + 1
    power = math.log(log_ps[-1] / log_ps[middle]) / math.log(last / earlier) if last > earlier else 1.0
    return float(log_ps[-1] * (target / last) ** np.clip(power, 1.6, 2.0))
