"""The report: one HTML page that needs no network."""

import base64
import hashlib
import math
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from cbmat_cli.report.effect_plot import SHOWN, effect_plot
from cbmat_cli.report.fit_plots import dependence_plot, margin_plots
from cbmat_cli.report.methods import CITATION, case_counts, methods_paragraph
from cbmat_cli.report.scan_data import ScanData
from cbmat_cli.report.scan_plots import manhattan, qq_plots
from cbmat_cli.report.style import figure_bytes, save_figure
from cbmat_cli.results.cells import read_log_p
from cbmat_cli.results.summary import inflation_warning

TOP_ROWS = 500
_TEXT_COLUMNS = ("GENE", "CHROM", "MASK", "P_METHOD", "BEST_PART")
_PLACE_COLUMNS = ("GENE", "CHROM", "START", "MASK", "MAX_MAF", "N_VARIANTS", "MAC")
_EFFECTS = ("BETA_TRAIT1", "BETA_TRAIT2")
# The rest of the table, for each reported p-value. A column that the results lack is passed over.
_TABLE_COLUMNS = {
    "P_OMNIBUS": (
        *("P_OMNIBUS", "BEST_PART", *_EFFECTS, "CARRIERS", "CASE_CARRIERS", "CASE2_CARRIERS"),
        *("P_OMNIBUS_TRAIT1", "P_OMNIBUS_TRAIT2", "P_BOTH", "P_BURDEN", "P"),
    ),
    "P": ("RHO", "P", "P_ASYMPTOTIC", "P_TRAIT1", "P_TRAIT2", "P_METHOD", *_EFFECTS),
}
_ASSETS = Path(__file__).parent


def _cell(column: str, row: Any) -> dict[str, Any]:
    """What is shown, and the number to sort by."""
    text = row[column]
    try:
        if column in _EFFECTS and text != "NA":
            beta, low, high = (float(row[column.replace("BETA", name)]) for name in ("BETA", "LOW", "HIGH"))
            return {"text": f"{beta:.2f} ({low:.2f} to {high:.2f})", "key": beta}
        if column.partition("_")[0] == "P" and column not in _TEXT_COLUMNS and text != "NA":
            log10 = read_log_p(text) / math.log(10)
            exponent = math.floor(log10 + 1e-3)
            shown = f"{10**log10:.3g}" if log10 > -3 else f"{10 ** (log10 - exponent):.1f}e{exponent}"
            return {"text": shown, "key": round(log10, 6)}
        return {"text": text, "key": None if column in _TEXT_COLUMNS else float(text)}
    except (ValueError, KeyError):
        return {"text": text, "key": None}


def _top_table(scan: ScanData) -> dict[str, Any]:
    top = scan.rows[scan.rows["log10p"].notna()].nlargest(TOP_ROWS, "log10p")
    has_masks = len(scan.genes) != len(scan.tests) or scan.rows["MASK"].nunique() > 1
    wanted = (*_PLACE_COLUMNS, *_TABLE_COLUMNS[scan.column])
    columns = [name for name in wanted if name in top and (has_masks or name not in ("MASK", "MAX_MAF"))]
    columns = [name for name in columns if not name.startswith("CASE") or (top[name] != "NA").any()]
    labels: dict[str, str] = {}
    for k, trait in enumerate(scan.traits, 1):
        labels |= dict.fromkeys((f"P_TRAIT{k}", f"P_OMNIBUS_TRAIT{k}"), f"P, {trait} alone")
        labels[f"BETA_TRAIT{k}"] = f"{trait}: {scan.effect_unit(k - 1)}"
    if "CASE2_CARRIERS" in columns:
        labels["CASE_CARRIERS"], labels["CASE2_CARRIERS"] = (f"Carriers with {trait}" for trait in scan.traits)
    hits = set(scan.hits.index)
    return {
        "columns": [{"label": labels.get(name, name), "numeric": name not in _TEXT_COLUMNS} for name in columns],
        "rows": [{"hit": k in hits, "cells": [_cell(name, row) for name in columns]} for k, row in top.iterrows()],
    }


def _warnings(scan: ScanData) -> list[str]:
    found = [*scan.record.get("warnings", ()), *(scan.summary or {}).get("warnings", ())]
    has_kinship = "kinship" in (scan.summary or {})
    if inflated := inflation_warning(scan.tests["log10p"].to_numpy(), len(scan.genes), has_kinship):
        found.insert(0, inflated)
    if "P_METHOD" in scan.rows and (scan.rows["P_METHOD"] == "asymptotic").any():
        found.append("P is the asymptotic p-value, which is not reliable at exome-wide significance.")
    return list(dict.fromkeys(found))


def render_page(scan: ScanData, plots: Path | None) -> str:
    """Also writes each figure to `plots`, if that is given."""
    figures: dict[str, Figure] = {}
    if len(scan.tests):
        figures |= {"manhattan": manhattan(scan), "qq": qq_plots(scan)}
    if len(scan.effect_rows):
        figures["effects"] = effect_plot(scan)
    if scan.model:
        figures |= {"margins": margin_plots(scan.model), "dependence": dependence_plot(scan.model)}
    for name, figure in figures.items() if plots else ():
        for suffix in ("png", "pdf"):
            save_figure(figure, Path(str(plots), f"{name}.{suffix}"))
    script = (_ASSETS / "table.js").read_text()
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string((_ASSETS / "page.html").read_text()).render(
        name=scan.name,
        column=scan.column,
        n_effects=min(len(scan.effect_rows), SHOWN),
        model=scan.summary,
        n_samples=scan.rows["N"].iloc[0] if len(scan.rows) and "N" in scan.rows else None,
        n_genes=len(scan.genes),
        n_tests=len(scan.tests),
        untested=scan.rows.loc[scan.rows["log10p"].isna(), "STATUS"].value_counts().to_dict(),
        threshold=scan.threshold,
        is_bonferroni=scan.chosen_threshold is None,
        hits=scan.hits["GENE"].tolist(),
        inflation=[scan.inflation(column) for column in ("log10p", "log10p_asymptotic")],
        warnings=_warnings(scan),
        images={name: base64.b64encode(figure_bytes(figure, "png", 170)).decode() for name, figure in figures.items()},
        table=_top_table(scan),
        methods=methods_paragraph(scan.record, scan.summary, scan.threshold, scan.column),
        case_counts=case_counts,
        citation=CITATION,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
