"""The validation's tables, its QQ plots and its verdict."""

from pathlib import Path

import numpy as np
from scipy import stats

from cbmat_cli.report.scan_plots import qq_band, qq_points
from cbmat_cli.report.style import BLUE, LOG_P, ORANGE, new_figure, save_figure
from tests.validation.jobs import markdown_table, publish
from tests.validation.scenarios import PAIR_NAMES
from tests.validation.tails import GENES

LEVELS = (0.05, 0.01, 1e-3, 1e-4)
POOLED_LEVELS = (*LEVELS, 1e-5, 2.5e-6)


def rate_cell(log_ps, alpha):
    """Both rates over nominal. The upper limit fails if a rate of 1.2 gives so many hits under 1% of the time."""
    hits = (log_ps <= np.log(alpha)).sum(axis=0)
    ratio = hits / (alpha * len(log_ps))
    too_high = stats.binom.sf(hits[0] - 1, len(log_ps), 1.2 * alpha) < 0.01
    is_quick = len(log_ps) < 10_000  # too few hits to hold against the lower limit as they are
    too_low = stats.binom.cdf(hits[0], len(log_ps), 0.7 * alpha) < 0.01 if is_quick else ratio[0] < 0.7
    missed = too_high or (alpha >= 0.01 and too_low)
    return f"**{ratio[0]:.2f}**{' (missed)' * bool(missed)} / {ratio[1]:.2f}"


def false_positives(nulls, scenarios):
    rows = [
        [
            key,
            scenarios[key].title,
            f"{scenarios[key].n:,}",
            f"{len(own):,}",
            *(rate_cell(own, alpha) for alpha in LEVELS),
        ]
        for key, own in nulls.items()
    ]
    pooled = np.concatenate(list(nulls.values()))
    hits = [f"{(pooled[:, 0] <= np.log(alpha)).sum():,} / {alpha * len(pooled):,.1f}" for alpha in POOLED_LEVELS]
    overall = [["rate", *(rate_cell(pooled, alpha) for alpha in POOLED_LEVELS)], ["hits of `P` / expected", *hits]]
    return {
        "rates": markdown_table(["", "scenario", "samples", "genes", *(f"{alpha:g}" for alpha in LEVELS)], rows),
        "pooled": markdown_table([f"{len(pooled):,} genes", *(f"{alpha:g}" for alpha in POOLED_LEVELS)], overall),
    }


def tail_table(results):
    rows = []
    for k, (margins, counts, _) in enumerate(GENES):
        for carriers, p, error, hits, draws in results.get(f"tail-{k}", ()):
            z = np.log(p * draws / hits) / np.sqrt(error**2 + 1 / hits)
            verdict = f"{z:+.1f}" + " (missed)" * bool(abs(z) > 3 or not 1e-7 <= hits / draws <= 1e-5)
            rows.append(
                [
                    ", ".join(margins),
                    len(counts),
                    int(carriers),
                    f"{p:.2e}",
                    f"{error:.2f}",
                    f"{hits / draws:.2e}",
                    verdict,
                ]
            )
    return markdown_table(
        ["margins", "variants", "carriers", "`P`", "`P_REL_SE`", "brute force", "gap, in standard errors"], rows
    )


def power_table(results):
    designs = {
        "paper": ("the paper's, at 0.01", 0.01),
        "exome": ("moderate effects, at 2.5e-6", 2.5e-6),
        "large": ("a few huge effects, at 2.5e-6", 2.5e-6),
    }
    rows = []
    for kind, (design, alpha) in designs.items():
        for key, pair in PAIR_NAMES.items():
            if (log_ps := results.get(f"power-{kind}-{key}")) is None:
                continue
            hits = log_ps <= np.log(alpha)
            ours, published = 100 * hits.mean(axis=0)
            error = 100 * np.std(hits[:, 0] * 1.0 - hits[:, 1]) / np.sqrt(len(hits))
            missed = published - ours > 1.5 if kind == "paper" else ours < 0.9 * published
            gap = f"{ours - published:+.1f} ± {error:.1f}", f"{ours / published:.2f}{' (missed)' * bool(missed)}"
            rows.append([design, pair, f"{len(hits):,}", f"{ours:.1f}", f"{published:.1f}", *gap])
    return markdown_table(["design", "margins", "genes", "`P`, %", "`P_ASYMPTOTIC`, %", "gap, ± SE", "ratio"], rows)


def qq_figure(nulls, scenarios):
    lines = -(-len(nulls) // 5)
    figure = new_figure(12, 2.4 * lines)
    panels = figure.subplots(lines, 5, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, (key, own) in zip(panels, nulls.items(), strict=False):
        qq_band(axes, len(own))
        for column, label, colour, marker in ((1, "P_ASYMPTOTIC", ORANGE, "^"), (0, "P", BLUE, "o")):
            expected, observed = qq_points(-np.nan_to_num(own[:, column]) / np.log(10))
            axes.plot(expected, np.minimum(observed, 10), marker, color=colour, ms=2.8, mew=0, label=label)
        axes.set_title(f"{key}. {scenarios[key].title.replace('`', '')}", fontsize=8)
    for axes in panels[len(nulls) :]:
        axes.set_axis_off()
    panels[0].legend(markerscale=2)
    figure.supxlabel(f"Expected {LOG_P} p")
    figure.supylabel(f"Observed {LOG_P} p (capped at 10)")
    return figure


def write_page(results, scenarios, folder):
    """Into docs/, or else into `folder`. Returns 1 if a target was missed."""
    keys = sorted(scenarios, key=lambda key: (int(key.rstrip("abcdefgh")), key))
    every = {key: results[f"null-{key}"] for key in keys}
    nulls = {key: own[~np.isnan(own[:, 0])] for key, own in every.items()}
    print(f"Genes that could not be tested: {sum(map(len, every.values())) - sum(map(len, nulls.values()))}.")
    sections = false_positives(nulls, scenarios) | {"tails": tail_table(results), "power": power_table(results)}
    print("\n\n".join(sections.values()))
    save_figure(qq_figure(nulls, scenarios), (folder or Path("docs/figures")) / "calibration.png", dpi=110)
    if folder is None:
        publish(Path("docs/calibration.md"), sections)
    return int(any("missed" in section for section in sections.values()))
