"""cbmat meta: how cohorts' files are matched, and what is refused."""

import gzip
import json
import shutil

import numpy as np
import pandas as pd
import pytest

from cbmat_cli.association.cauchy import cauchy_combine
from tests.support import ROOT, Study, refuse, succeed, table

STATISTICS = ["P_BURDEN", "P_VARIANCE", "P_OMNIBUS", "BETA_TRAIT1", "LOW_TRAIT1", "BETA_TRAIT2", "P_HET_TRAIT1"]
NOT_RESAMPLED = [name for name in STATISTICS if name not in ("P_VARIANCE", "P_OMNIBUS")]


class Cohorts:
    """Three parts of one study, scanned once."""

    def __init__(self, folder):
        self.study = Study(folder, n=600)
        self.members = {"a": slice(300), "b": slice(300, 480), "c": slice(480, None)}
        self.paths = [self.scan(name, f"{name}.tsv") for name in self.members]
        self.clean = meta(*self.paths)

    def scan(self, name, out, *more, **replaced):
        keep = self.study.write("keep.txt", "\n".join(self.study.samples[self.members[name]]))
        options = {"max_maf": "0.5,0.1", "precision": 0.5, "trait_p_below": 0} | replaced
        self.study.scan(*more, keep=keep, out=self.study.folder / out, **options)
        return self.study.folder / out

    def edited(self, number, folder, change_rows=None, change_record=None, name=None):
        source = self.paths[number]
        rows, record = pd.read_csv(source, sep="\t", dtype=str, keep_default_na=False), record_of(source)
        rows = change_rows(rows) if change_rows else rows
        record["summary"]["statuses"] = {"ok": len(rows)}
        if change_record:
            change_record(record)
        path = folder / (name or source.name)
        rows.to_csv(path, sep="\t", index=False)
        path.with_name(f"{path.name}.json").write_text(json.dumps(record))
        return path


def record_of(path):
    return json.loads(path.with_name(f"{path.name}.json").read_text())


def meta(*arguments):
    return table(succeed("meta", *arguments).stdout)


def assert_same(rows, expected, columns=STATISTICS, rel=1e-4):
    assert rows[columns].to_numpy() == pytest.approx(expected[columns].to_numpy(), rel=rel, abs=1e-4, nan_ok=True)


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    return Cohorts(tmp_path_factory.mktemp("cohorts"))


def test_it_agrees_with_one_scan_of_everyone_and_records_its_cohorts(cohorts, tmp_path):
    log = succeed("meta", *cohorts.paths, "--names", "x,y,z", "--out", tmp_path / "meta.tsv.gz").stderr
    rows = table(gzip.decompress((tmp_path / "meta.tsv.gz").read_bytes()).decode())
    own, everyone = rows[rows.MAX_MAF == 0.5], cohorts.study.results()
    assert own.N.tolist() == [600] * 4 and own.MAC.tolist() == everyone.MAC.tolist()
    for name in (f"{what}_TRAIT{k}" for what in ("BETA", "LOW", "HIGH") for k in (1, 2)):
        assert own[name].tolist() == pytest.approx(everyone[name].tolist(), abs=0.06)
    assert own.COHORT2_BETA_TRAIT2.tolist() == table(cohorts.paths[1].read_text()).BETA_TRAIT2[::3].tolist()
    for _, (*masks, combined) in rows.groupby("GENE").P_OMNIBUS:
        assert combined == pytest.approx(np.exp(cauchy_combine(list(np.log(masks)))), rel=1e-4)
    record = record_of(tmp_path / "meta.tsv.gz")
    assert [(own["name"], own["samples"]) for own in record["cohorts"]] == [("x", 300), ("y", 180), ("z", 120)]
    assert record["format_version"] == 1 and "Top genes" in log
    assert_same(meta(*cohorts.paths[::-1]), cohorts.clean)
    assert "itself a meta-analysis" in refuse("meta", tmp_path / "meta.tsv.gz", cohorts.paths[0])


def test_traits_in_the_other_order_under_other_names_and_with_cases_reversed(cohorts):
    study, (first, second, _) = cohorts.study, cohorts.paths
    study.set_column("health", ["ill" if own == "1" else "well" for own in study.column("T2D")])
    well = cohorts.scan("c", "well.tsv", traits="HDL,health", case="well")
    assert "--rename-trait" in refuse("meta", first, second, well)
    renamed = first, second, well, "--rename-trait", "Health=t2d"
    assert "--flip well:health" in refuse("meta", *renamed)
    flipped = succeed("meta", *renamed, "--flip", "well:health", "--out", study.folder / "flipped.tsv")
    assert "health in well are reversed" in flipped.stderr
    succeed("report", study.folder / "flipped.tsv", "--out", study.folder / "flipped.html")
    assert "The directions of well:health" in (study.folder / "flipped.html").read_text()
    assert "is a meta-analysis" in refuse("merge", study.folder / "flipped.tsv")
    rows = table((study.folder / "flipped.tsv").read_text())
    assert_same(rows, cohorts.clean, [*NOT_RESAMPLED, "COHORT3_LOW_TRAIT1"], rel=0.02)
    assert meta(*renamed, "--same-cases").COHORT3_BETA_TRAIT1[0] == pytest.approx(-rows.COHORT3_BETA_TRAIT1[0])
    assert 'no cohort has "a:health"' in refuse("meta", *renamed, "--flip", "a:health")
    assert "would both be" in refuse("meta", first, second, "--rename-trait", "b:HDL=T2D")
    crossed = refuse("meta", first, second, "--rename-trait", "b:HDL=T2D,b:T2D=HDL")
    assert "T2D is binary in a and continuous in b" in crossed


def test_many_pairs_are_combined_pair_by_pair_and_then_across(cohorts):
    study = cohorts.study
    study.set_column("obese", [int(float(own) > 29) for own in study.column("BMI")])
    first, second = (
        cohorts.scan(name, f"{name}3.tsv", traits=traits)
        for name, traits in (("a", "T2D,HDL,obese"), ("b", "obese,T2D,HDL"))
    )
    rows = meta(first, second, cohorts.paths[2])
    assert_same(rows.query("TRAIT1 == 'T2D' and TRAIT2 == 'HDL'"), cohorts.clean)
    diseases, own = (
        rows.query("TRAIT1 == 'T2D' and TRAIT2 == 'obese'"),
        table(second.read_text()).query("TRAIT2 == 'T2D'"),
    )
    assert diseases.N_COHORTS.max() == 2 and diseases.COHORT2_BETA_TRAIT2.iloc[0] == own.BETA_TRAIT1.iloc[0]
    everyone = table(study.scan(traits="T2D,obese", keep=study.write("ab.txt", "\n".join(study.samples[:480]))).stdout)
    assert diseases.BETA_TRAIT2[::3].tolist() == pytest.approx(everyone.BETA_TRAIT2.tolist(), abs=0.06)
    *of_pairs, across = rows.query("GENE == 'A' and MASK == 'combined'").P_OMNIBUS
    expected = cauchy_combine(list(np.log(of_pairs)), allowance=1.15)
    assert len(of_pairs) == 3 and across == pytest.approx(np.exp(expected), rel=1e-4)


def test_genes_match_by_id_and_then_by_name(cohorts, tmp_path):
    def named(names, ids):
        return lambda rows: rows.assign(GENE=np.repeat(names, 3), GENE_ID=np.repeat(ids, 3))

    paths = [
        cohorts.edited(0, tmp_path, named(["A", "B", "C", "D"], ["ENSG01.5", "ENSG02.1", "ENSG03.1", "ENSG04.2"])),
        cohorts.edited(1, tmp_path, named(["B", "A", "c", "NEW"], ["ENSG01.7", "ENSG02", "c", "ENSG04.2"])),
        cohorts.edited(2, tmp_path, named(*[["ENSG01", "OLD(ENSG02)", "C", "NEW"]] * 2)),
    ]
    assert_same(meta(*paths), cohorts.clean)
    strangers = cohorts.edited(2, tmp_path, lambda rows: rows.assign(CHROM="7"))
    assert "shares no gene" in refuse("meta", *paths[:2], strangers)


def test_a_gene_or_mask_that_a_cohort_lacks_is_combined_from_the_rest(cohorts, tmp_path):
    first, second, _ = cohorts.paths
    fewer = cohorts.edited(2, tmp_path, lambda rows: rows[(rows.GENE != "B") & (rows.MAX_MAF == "0.5")])
    result = succeed("meta", first, second, fewer)
    rows, of_two = table(result.stdout), meta(first, second)
    has = (rows.GENE != "B") & (rows.MAX_MAF == 0.5)
    lacks = ~has & (rows.MASK != "combined")
    assert_same(rows[has], cohorts.clean[has])
    assert_same(rows[lacks], of_two[lacks])
    assert "Genes that c lacks, combined from the rest: 1." in result.stderr and "Masks that c lacks" in result.stderr
    alone = meta(first, fewer).query("GENE == 'B'")
    assert_same(alone, table(first.read_text()).query("GENE == 'B'"), ["P_BURDEN", "P_OMNIBUS", "LOW_TRAIT1"])

    def rename(record):
        record["settings"]["masks"] = [["M1", None]]

    other = cohorts.edited(2, tmp_path, lambda rows: rows.replace({"MASK": {"all": "M1"}}), rename)
    assert "--rename-mask" in refuse("meta", first, second, other)
    assert_same(meta(first, second, other, "--rename-mask", "M1=all"), cohorts.clean)


def test_the_same_cohort_twice_is_refused(cohorts, tmp_path):
    first, second, _ = cohorts.paths
    assert "given twice" in refuse("meta", first, second, first)
    assert "two or more" in refuse("meta", first)
    again = [
        cohorts.edited(0, tmp_path, name="copy.tsv"),
        cohorts.scan("a", "shard.tsv", seed=7, shard="2/2"),
        cohorts.scan("a", "refit.tsv", traits="HDL,T2D", covariates="age"),
    ]
    for path in again:
        assert "are the same cohort" in refuse("meta", first, second, path, "--out", tmp_path / "out.tsv")
    assert not (tmp_path / "out.tsv").exists()


def test_cohorts_that_overlap_get_a_warning(cohorts, tmp_path):
    def repeated(rows):
        many = rows.iloc[[0] * 60].assign(GENE=[f"G{k}" for k in range(60)], META_SCORE2=["1", "-1"] * 30)
        return many.assign(GENE_ID=many.GENE, META_SCORE1="0")

    assert "share people" in succeed("meta", *(cohorts.edited(k, tmp_path, repeated) for k in (0, 1))).stderr


def test_a_cohort_conditioned_on_other_variants_gets_a_warning(cohorts):
    conditioned = cohorts.scan("b", "conditioned.tsv", condition=cohorts.study.records[0][2])
    assert "not conditional on those" in succeed("meta", cohorts.paths[0], conditioned).stderr
    assert "conditional" not in succeed("meta", *cohorts.paths).stderr


def test_other_ways_of_saving_a_table_give_the_same_result(cohorts, tmp_path):
    first, second, third = cohorts.paths
    succeed("merge", third, "--adjust", "--out", tmp_path / "adjusted.tsv.gz")
    rows = pd.read_csv(third, sep="\t")
    rows.to_csv(tmp_path / "c.csv", sep=";", decimal=",", index=False, lineterminator="\r\n", encoding="utf-8-sig")
    rows[::-1].to_excel(tmp_path / "c.xlsx", index=False)
    for name in ("adjusted.tsv.gz", "c.csv", "c.xlsx"):
        if name.startswith("c."):
            assert f"no {name}.json beside it" in refuse("meta", first, tmp_path / name)
            shutil.copy(f"{third}.json", tmp_path / f"{name}.json")
        assert_same(meta(first, second, tmp_path / name), cohorts.clean)
    withheld = cohorts.edited(2, tmp_path, lambda own: own.drop(columns="META_VARIANTS"))
    assert_same(meta(first, second, withheld), cohorts.clean, NOT_RESAMPLED)


@pytest.mark.parametrize(
    "column, cell, message",
    [
        ("GENE", "2-Sep", "is a date"),
        ("P_VARIANCE", "0", "is not a p-value"),
        ("META_SCORE1", "NA", "line 2, column META_SCORE1"),
        ("META_VARIANCE2", "0", "not the variance"),
        ("META_VARIANTS", "100:A:C/1/2", "not a list of variants"),
        ("N", "1,200", "not a whole number"),
        ("TRAIT1", "LDL", "not a pair of traits"),
        ("MAX_MAF", "0.1", "has two rows"),
    ],
)
def test_a_damaged_cell_is_named(cohorts, tmp_path, column, cell, message):
    damaged = cohorts.edited(1, tmp_path, lambda rows: rows.assign(**{column: [cell, *rows[column][1:]]}))
    assert message in refuse("meta", cohorts.paths[0], damaged)


def test_results_that_cannot_be_combined_say_why(cohorts, tmp_path):
    first = cohorts.paths[0]
    assert "earlier cbmat (format 1)" in refuse("meta", first, ROOT / "tests/data/format-1/results.tsv")
    fast = cohorts.scan("b", "fast.tsv", p_value="asymptotic", precision=None, trait_p_below=None)
    assert "asymptotic" in refuse("meta", first, fast)
    assert "--weights flat" in refuse("meta", first, cohorts.scan("b", "flat.tsv", weights="flat"))
    hits = cohorts.edited(1, tmp_path, None, lambda record: record["summary"].update(statuses={"ok": 99}))
    assert "its scan wrote 99" in refuse("meta", first, hits)
    unfitted = cohorts.edited(1, tmp_path, None, lambda own: own.pop("model"))
    assert "not the record of a scan" in refuse("meta", first, unfitted)
    assert "would be overwritten" in refuse("meta", first, cohorts.paths[1], "--out", first)
