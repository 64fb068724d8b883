import re
import shutil

import numpy as np
import pytest

from tests.support import ROOT, needs, refuse, succeed

EVIL = "<script>alert(1)</script>"


def report(study, results, *options):
    succeed("report", results, "--out", study.folder / "report.html", *options)
    return (study.folder / "report.html").read_text()


def scanned(study, **options):
    study.scan(out=study.folder / "out.tsv", **options)
    return study.folder / "out.tsv"


@pytest.mark.parametrize("traits", ["T2D,HDL", "BMI,HDL"])
def test_the_page_and_its_figures(study, traits):
    study.rows += [[f"Z{k}", *study.rows[1][1:]] for k in range(200)]
    study.set_column("IID", study.samples[:70] + [f"X{k}" for k in range(290)])  # this warning shows sample IDs
    model = study.fit(traits=traits)
    page = report(
        study, scanned(study, null=model, max_maf="0.5,0.1"), "--null", model, "--plots", study.folder / "plots"
    )
    text = re.sub(r"base64,[^\"]*|sha256-[^']*", "", page)
    assert page.count("<img") == 5 and len(list((study.folder / "plots").glob("*.p[nd][gf]"))) == 10
    assert all(
        phrase in text
        for phrase in ("ONLY 70 SAMPLES", "gaussian copula", "Cauchy", "Beta(1, 25)", "Oualkacha", "<dd>None</dd>")
    )
    assert not any(sample in text for sample in study.samples)
    assert "not the model" in refuse(
        "report", study.folder / "out.tsv", "--null", study.fit(covariates="age", name="other.npz")
    )


@pytest.mark.parametrize(
    ("options", "images"), [({"region": "2:1-200"}, 3), ({"min_mac": 1e6}, 0), ({"chrom": "22"}, 0)]
)
def test_one_gene_all_na_and_no_rows(study, options, images):
    results = scanned(study, **options)
    for _ in ("with the record", "without it"):
        page = report(study, results)
        assert page.count("<img") == images and ("No gene was tested" in page) == (images == 0)
        assert not re.search(r"\bnan\b", re.sub(r"base64,[^\"]*", "", page))
        (study.folder / "out.tsv.json").unlink(missing_ok=True)


def test_200000_rows_make_under_5_mb(study, clean):
    header, row = (line.split("\t") for line in clean.splitlines()[:2])
    rng, lines = np.random.default_rng(1), ["\t".join(header)]
    for k, log10p in enumerate(np.append(rng.exponential(0.4343, 199_900), rng.uniform(7, 300, 100))):
        row[:3], row[6], row[9:12] = (
            (f"G{k}", str(k % 22 + 1), str(k * 1000)),
            str(k % 400),
            [f"{10**-log10p:.3g}"] * 2 + [f"{log10p:.4f}"],
        )
        row[header.index("P_OMNIBUS")], row[header.index("LOG10P_OMNIBUS")] = row[10:12]
        lines.append("\t".join(row))
    assert len(report(study, study.write("big.tsv", "\n".join(lines))).encode()) < 5e6


@pytest.mark.parametrize("version", [1, 2])
def test_stored_results_of_earlier_formats(study, version):
    folder = ROOT / f"tests/data/format-{version}"
    page = report(study, folder / "results.tsv", "--null", folder / "model.npz")
    assert page.count("<img") == 3 + version and f"Genes with {'P' if version == 1 else 'P_OMNIBUS'} below" in page


def test_a_file_that_is_not_results(study, clean):
    assert "has no column" in refuse("report", study.write("x", study.table_text()))
    assert "line 5" in refuse("report", study.write("x", clean[: clean.rindex("\t")]))


@needs("chromium")
def test_in_a_browser_the_table_sorts_and_searches_and_names_stay_text(study):
    from playwright.sync_api import sync_playwright

    study.bed = study.bed.replace("\tB", f"\t{EVIL}").replace("\tC", "\t$\\frac$")
    report(study, scanned(study), "--threshold", 1)
    events = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request.url))
        page.goto((study.folder / "report.html").as_uri())

        def column(number):
            return page.locator(f"#top tbody tr:visible td:nth-child({number})").all_inner_texts()

        for name, number in (("START", 3), ("P_OMNIBUS", 6)):
            for descending in (False, True):
                page.get_by_role("button", name=re.compile(rf"^{name}( .)?$")).click()
                values = list(map(float, column(number)))
                assert len(values) == 4 and values == sorted(values, reverse=descending)
        page.fill("#search", "ALERT")
        assert column(1) == [EVIL] and page.inner_text("#shown") == "1"
        browser.close()
    assert events == []
