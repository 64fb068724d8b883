"""What can be wrong with traits, before and after the fit."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy import special

from cbmat_cli.errors import CbmatError
from cbmat_cli.missing_codes import warn_of_missing_codes
from cbmat_cli.model.design import Design, adjusted

log = logging.getLogger(__name__)

MIN_CASES = 10
MIN_SPARE_SAMPLES = 20
MIN_PAIRS = 20  # samples with both traits, which alone tell how the traits depend on each other
_UNDETERMINED = 1e-10  # the mean square left to a direction of the basis, of 1 in all samples


def is_binary(y: np.ndarray) -> bool:
    return bool(np.isin(y[~np.isnan(y)], (0, 1)).all())


def check_traits(traits: np.ndarray, names: Sequence[str], design: Design) -> None:
    """NaN is a missing trait. Each trait is judged on the samples that have it."""
    observed, width = ~np.isnan(traits), design.basis.shape[1]
    for y, has, name in zip(traits.T, observed.T, names, strict=True):
        if has.sum() < 2 * width + MIN_SPARE_SAMPLES:
            raise CbmatError(
                f"Too few samples: {has.sum()}{'' if has.all() else f' with {name}'} cannot support {width - 1} "
                f"covariate columns for two traits. At least {2 * width + MIN_SPARE_SAMPLES} are needed."
            )
        if y[has].min() == y[has].max():
            raise CbmatError(
                f"Trait {name} is constant ({y[has][0]:g}) among the analysed samples. Choose another trait."
            )
    paired = observed.all(axis=1)
    if paired.sum() < MIN_PAIRS:
        raise CbmatError(
            f"Only {paired.sum()} samples have both {names[0]} and {names[1]}, and at least {MIN_PAIRS} are needed "
            "to fit how the traits depend on each other. Choose traits that were measured in the same people."
        )
    scaled = traits / np.nanmax(np.abs(traits), axis=0)  # so that no square overflows
    residuals = np.column_stack([_residuals(y, design, name) for y, name in zip(scaled.T, names, strict=True)])
    for k, name in enumerate(names):
        y, spread, rest = traits[observed[:, k], k], np.nanstd(scaled[:, k]), residuals[observed[:, k], k]
        if rest.std() < 1e-7 * spread:
            kind = " (complete separation)" if is_binary(y) else ""
            raise CbmatError(f"The covariates determine trait {name} exactly{kind}. Remove the covariate that does.")
        if is_binary(y):
            _check_cases(y, name)
        else:
            _warn_of_odd_values(y, name)
    for y, name in zip(traits[paired].T, names, strict=True):
        if y.min() == y.max():
            raise CbmatError(
                f"Trait {name} is constant ({y[0]:g}) among the samples that have both traits, so how the traits "
                "depend on each other cannot be fitted. Choose another pair of traits."
            )
    if all(is_binary(y) for y in traits.T):
        _check_discordant(traits[paired], names)
    ranks = np.argsort(traits[paired], axis=0, kind="stable")
    same_order = not any(is_binary(y) for y in traits.T) and np.array_equal(ranks[:, 0], ranks[:, 1])
    if same_order or abs(np.corrcoef(residuals[paired].T)[0, 1]) > 1 - 1e-9:
        raise CbmatError(
            f"Traits {names[0]} and {names[1]} are identical, or one is a function of the other. "
            "Choose two different traits."
        )


def _residuals(y: np.ndarray, design: Design, name: str) -> np.ndarray:
    """Least squares on the samples that have the trait, among which the basis is no longer orthogonal."""
    observed = ~np.isnan(y)
    if observed.all():
        return adjusted(y, design.basis)
    basis = design.basis[observed]
    values, vectors = np.linalg.eigh(basis.T @ basis / len(basis))
    if values[0] < _UNDETERMINED:
        influence = np.abs(design.to_original @ vectors[:, 0]) * design.spread
        raise CbmatError(
            f"Covariate {design.names[int(influence.argmax())]} is constant, or follows from the others, among the "
            f"samples that have {name}. Remove it, merge its levels, or use --one-trait drop."
        )
    coefficients = vectors @ (vectors.T @ (basis.T @ y[observed]) / values) / len(basis)
    return y - design.basis @ coefficients


def _check_cases(y: np.ndarray, name: str) -> None:
    cases = int(y.sum())
    if min(cases, len(y) - cases) < MIN_CASES:
        raise CbmatError(
            f"Trait {name} has too few {'cases' if cases < MIN_CASES else 'controls'}: {cases} cases and "
            f"{len(y) - cases} controls among the analysed samples. At least {MIN_CASES} of each are needed."
        )


def _check_discordant(traits: np.ndarray, names: Sequence[str]) -> None:
    """Only those in whom two binary traits differ tell an effect on one from an effect on the other."""
    differing = int((traits[:, 0] != traits[:, 1]).sum())
    fewest, verb = min((differing, "differ"), (len(traits) - differing, "agree"))
    if fewest < MIN_CASES:
        raise CbmatError(
            f"Traits {names[0]} and {names[1]} are {'almost ' * (fewest > 0)}"
            f"{'identical' if verb == 'differ' else 'opposites'}: they {verb} in {fewest} of the {len(traits)} samples "
            f"that have both, and at least {MIN_CASES} are needed. Choose two different traits."
        )


def _warn_of_odd_values(y: np.ndarray, name: str) -> None:
    values, counts = np.unique(y, return_counts=True)
    warn_of_missing_codes(f"Trait {name}", y)
    for end, beside, word in ((0, 1, "lowest"), (-1, -2, "highest")):
        if counts[end] >= max(10, 0.02 * len(y), 3 * counts[beside]):
            log.warning(
                "Trait %s piles up at its %s value: %d samples (%.0f%%) are %g, as at a detection limit. "
                "No margin describes that, so rely on P and not on P_ASYMPTOTIC.",
                name, word, counts[end], 100 * counts[end] / len(y), values[end],
            )  # fmt: skip
            return
    if counts.max() > max(10, 0.1 * len(y)):
        log.warning(
            "Trait %s has heavy ties: %d distinct values, and %.0f%% of samples share one. "
            "It is fitted as continuous, so rely on P and not on P_ASYMPTOTIC.",
            name, len(values), 100 * counts.max() / len(y),
        )  # fmt: skip


def check_separation(coefficients: np.ndarray, information: np.ndarray, design: Design, trait: str) -> None:
    """Along a separating direction the probit likelihood flattens out, and its information vanishes."""
    values, vectors = np.linalg.eigh(information)
    flat = vectors[:, values < 1e-3]
    if flat.size:
        influence = np.abs(design.to_original @ flat @ flat.T @ coefficients) * design.spread
        raise CbmatError(
            f"Separation in the probit fit of {trait}: covariate {design.names[int(influence.argmax())]} predicts "
            "case status perfectly for some samples, as a level with no cases does. "
            "Remove the covariate, merge its rare levels, or leave those samples out."
        )


def warn_of_unequal_spread(residuals: np.ndarray, trait: str, covariate: str, groups: np.ndarray) -> None:
    """The Brown-Forsythe test, and a difference large enough to matter."""
    members = [residuals[groups == group] for group in np.unique(groups)]
    members = [values for values in members if len(values) >= 30]
    if len(members) < 2:
        return
    deviations = [np.abs(values - np.median(values)) for values in members]
    sizes, means = np.array([len(d) for d in deviations]), np.array([d.mean() for d in deviations])
    between = sizes @ (means - np.average(means, weights=sizes)) ** 2 / (len(sizes) - 1)
    within = sum(d.var() * len(d) for d in deviations) / (sizes.sum() - len(sizes))
    if (
        means.max() > 1.2 * means.min()
        and special.fdtrc(len(sizes) - 1, sizes.sum() - len(sizes), between / within) < 1e-4
    ):
        log.warning(
            "The residual spread of %s differs across %s (largest %.2f times the smallest). "
            "If allele frequencies differ across it too, add --strata %s.",
            trait, covariate, means.max() / max(means.min(), 1e-12), covariate,
        )  # fmt: skip
