"""The paper's figures beside ours, the evidence on each of its findings, and a power figure."""

from pathlib import Path

import numpy as np
import pandas as pd

from cbmat_cli.report.style import BLUE, GREEN, GREY, ORANGE, SKY, new_figure, save_figure
from tests.paper.experiments import ERROR_CELLS, METHODS, MISFITS, POWER_CELLS, REGIONS_A_FIT, TAUS
from tests.validation.jobs import markdown_table, publish
from tests.validation.scenarios import PAIR_NAMES

# The paper's Results and Appendix E, in percent, with cells in the order of ERROR_CELLS and POWER_CELLS.
_PUBLISHED = pd.read_csv(Path(__file__).parent / "published.tsv", sep="\t")
AIC, WITHOUT_INT, WITH_INT = 1, [2, 4, 6], [3, 5, 7]


def published(name):
    return _PUBLISHED[_PUBLISHED.table == name].iloc[:, 2:].to_numpy()


def cell(paper, ours, digits):
    return " / ".join(f"{value:.{digits}f}" for value in (paper, *ours) if not np.isnan(value))


def comparison(labels, cells, methods, paper, ours, digits):
    rows = [
        [*own, *(cell(paper[k, m], ours[k, m], digits) for m in range(len(methods)))] for k, own in enumerate(cells)
    ]
    return markdown_table([*labels, *methods], rows)


def spread(values, digits=2):
    return f"{np.min(values):.{digits}f} to {np.max(values):.{digits}f}"


def findings(errors, powers, misfit_paper, misfit, appendix):
    """Each line is the paper's figure and ours, for P_ASYMPTOTIC."""
    paper_error, paper_power = (
        np.array([published(f"{kind}-{key}") for key in PAIR_NAMES]) for kind in ("error", "power")
    )
    error, power = (np.array(list(own.values()))[:, :, : len(METHODS)] for own in (errors, powers))
    sides = (paper_error, paper_power, misfit_paper), (error[..., 0], power[..., 0], misfit[..., 0])

    def by_tau(column):
        return lambda e, p, m: ", ".join(f"{value:.2f}" for value in m[:, column].reshape(3, 3).mean(axis=0))

    lines = {
        "Type I error of CBMAT, true or AIC-chosen model, %": lambda e, p, m: spread(
            [*e[..., :2].ravel(), *m[:, [0, 3]].ravel()]
        ),
        "Gaussian copula fitted as itself, mean at each tau, %": by_tau(0),
        "Gaussian copula fitted as Clayton, mean at each tau, %": by_tau(1),
        "Gaussian copula fitted as Frank, mean at each tau, %": by_tau(2),
        **{
            f"{METHODS[k]} without the transform, type I error, %": lambda e, p, m, k=k: spread(e[..., k])
            for k in WITHOUT_INT
        },
        "The three with the transform, type I error, %": lambda e, p, m: spread(e[..., WITH_INT]),
        "Mean power: CBMAT; then MURAT, Het, Hom with the transform, %": lambda e, p, m: ", ".join(
            f"{p[..., k].mean():.1f}" for k in (AIC, *WITH_INT)
        ),
        "Cells of 54 where CBMAT beats all three": lambda e, p, m: str(
            (p[..., AIC] > p[..., WITH_INT].max(axis=-1)).sum()
        ),
        "Power lost by choosing margins by AIC, mean, points": lambda e, p, m: (
            f"{(p[..., 0] - p[..., AIC]).mean():.2f}"
        ),
    }
    rows = [[name, *(line(*side) for side in sides)] for name, line in lines.items()]
    gaps = np.concatenate([own[:, 0] - own[:, 1] for own in appendix.values()])
    rows.append(
        [
            "Power of the analytic over the resampled Γ, points",
            "slightly greater",
            f"{spread(gaps, 1)}; mean {gaps.mean():.1f}",
        ]
    )
    rows.append(
        [
            "Type I error of CBMAT with `P`, true or AIC-chosen model, %",
            "",
            spread([*error[:, :, :2, 1].ravel(), *misfit[:, [0, 3], 1].ravel()]),
        ]
    )
    rows.append(["The same under a wrong copula, %", "", spread(misfit[:, 1:3, 1])])
    gaps = (power[:, :, AIC, 1] - power[:, :, AIC, 0]).mean(axis=1)
    rows.append(
        [
            "Power of `P` over `P_ASYMPTOTIC`, mean for each pair of margins, points",
            "",
            ", ".join(f"{gap:+.1f}" for gap in gaps),
        ]
    )
    return markdown_table(["", "paper", "cbmat"], rows)


def power_figure(powers):
    figure = new_figure(10, 5.6)
    panels = figure.subplots(2, 3, sharey="row")
    looks = [
        ("CBMAT", AIC, BLUE),
        ("MURAT, INT", 3, ORANGE),
        ("Multi-SKAT Het, INT", 5, GREEN),
        ("Multi-SKAT Hom, INT", 7, GREY),
    ]
    for (top, bottom), (key, title) in zip(panels.T, PAIR_NAMES.items(), strict=True):
        for axes, table in ((top, published(f"power-{key}")), (bottom, powers[key][..., 0])):
            bars = [(label, table[:, column], colour) for label, column, colour in looks]
            if axes is bottom:
                bars.insert(1, ("CBMAT, calibrated P", powers[key][:, AIC, 1], SKY))
            for k, (label, values, colour) in enumerate(bars):
                axes.bar(
                    np.arange(3) + 0.16 * (k - (len(bars) - 1) / 2),
                    values.reshape(3, -1).mean(axis=1),
                    0.15,
                    color=colour,
                    label=label,
                )
            axes.set_xticks(range(3), [f"\N{GREEK SMALL LETTER RHO} = {rho}" for rho in (0, 0.4, 0.8)])
        top.set_title(title)
    panels[0, 0].set_ylabel("Power in the paper, %")
    panels[1, 0].set_ylabel("Power in cbmat, %")
    figure.legend(*panels[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def write_page(results, folder):
    """Into docs/, or else into `folder`."""
    percent = {name: 100 * own.mean(axis=0) for name, own in results.items()}
    errors, powers = ({key: percent[f"{kind}-{key}"] for key in PAIR_NAMES} for kind in ("error", "power"))
    misfit = np.concatenate([errors[key][: len(TAUS), len(METHODS) :] for key in "cab"])
    appendix = {"Student, Exponential": powers["b"][:, -1], "binary, Student": percent["appendix-d"]}
    sizes = len(results["error-a"]) * REGIONS_A_FIT, len(results["power-a"])
    sections = {
        "sizes": f"Each type I error is from {sizes[0]:,} tests, and each power from {sizes[1]:,} replicates.",
        "findings": findings(errors, powers, published("copula"), misfit, appendix),
        "copula": comparison(
            ["margins", "tau"],
            [(PAIR_NAMES[key], tau) for key in "cab" for tau in TAUS],
            MISFITS,
            published("copula"),
            misfit,
            2,
        ),
        "appendix-d": markdown_table(
            ["rho", "tau", "causal", *appendix],
            [[*own, *(cell(np.nan, table[k], 1) for table in appendix.values())] for k, own in enumerate(POWER_CELLS)],
        ),
    }
    for key in PAIR_NAMES:
        sections[f"error-{key}"] = comparison(
            ["copula", "tau"], ERROR_CELLS, METHODS, published(f"error-{key}"), errors[key], 2
        )
        sections[f"power-{key}"] = comparison(
            ["rho", "tau", "causal"], POWER_CELLS, METHODS, published(f"power-{key}"), powers[key], 1
        )
    save_figure(power_figure(powers), (folder or Path("docs/figures")) / "power.png", dpi=110)
    if folder is None:
        publish(Path("docs/paper.md"), sections)
    print("\n\n".join(f"{name}\n\n{text}" for name, text in sections.items()))
