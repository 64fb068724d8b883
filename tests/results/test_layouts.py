"""Results of earlier formats beside those of today. Never regenerate the stored files: they stand for users' own."""

import gzip
import json
from unittest import mock

import pytest
from scipy import stats

from cbmat_cli.errors import CbmatError
from cbmat_cli.results.partial import ResultsFile
from cbmat_cli.results.record import checksum
from tests.support import ROOT, succeed, table

STORED = ROOT / "tests/data/format-1"
INPUTS = {"null": STORED / "model.npz", "vcf": STORED / "study.vcf.gz", "trait_p_below": 1}
FORMAT_1 = (STORED / "results.tsv").read_text().partition("\n")[0].split("\t")
STORED_2 = ROOT / "tests/data/format-2"  # its model has relatives, and samples with one trait
INPUTS_2 = {"null": STORED_2 / "model.npz", "vcf": STORED_2 / "study.vcf.gz"}
RESULTS_2 = (STORED_2 / "results.tsv").read_text()
FORMAT_2 = RESULTS_2.partition("\n")[0].split("\t")


def test_the_columns_of_format_1_keep_their_places(study):
    rows, stored = table(study.scan(**INPUTS).stdout), table((STORED / "results.tsv").read_text())
    assert list(rows.columns[:20]) == FORMAT_1 and rows.P_OMNIBUS.notna().all()
    assert rows.P.tolist() == pytest.approx(stored.P.tolist(), rel=0.05)


def test_a_format_1_run_is_finished_in_its_own_layout(study):
    for name in ("killed.tsv.partial", "killed.tsv.partial.json"):
        study.write(name, (STORED / name).read_bytes())
    out = study.folder / "killed.tsv"
    assert "lack its first genes" in study.error("--resume", out=out, variants_out=study.folder / "v.tsv", **INPUTS)
    assert "changed: min_hwe_p" in study.error("--resume", out=out, min_hwe_p=1e-6, **INPUTS)
    log = study.scan("--resume", out=out, **INPUTS).stderr
    assert "finished with its columns" in log and "Genes with P below" in log
    assert {line.count("\t") for line in out.read_text().splitlines()} == {19}
    assert list(table(succeed("merge", out, "--adjust").stdout).columns) == [*FORMAT_1, "P_BONFERRONI", "P_BH"]


def test_parts_of_two_layouts_merge_into_the_one_they_share(study):
    lines = (STORED / "results.tsv").read_text().splitlines(keepends=True)
    old, record = study.write("old.tsv", "".join(lines[:3])), json.loads((STORED / "results.tsv.json").read_text())
    study.write("old.tsv.json", json.dumps(record | {"sha256": checksum(old.read_text())}))
    study.scan(chrom="2,10", out=study.folder / "new.tsv", **INPUTS)
    merged = succeed("merge", study.folder / "new.tsv", old)
    assert {line.count("\t") for line in merged.stdout.splitlines()} == {19} and len(table(merged.stdout)) == 4
    assert "scan these parts from an earlier cbmat again" in merged.stderr


def test_files_stored_in_format_2_still_open(study):
    config = study.write("c.toml", 'traits = "T2D,HDL"\ncovariates = "age"\ncase = "1"\none-trait = "keep"')
    scanned = study.scan(config=config, **INPUTS_2)
    rows, stored = table(scanned.stdout), table(RESULTS_2)
    assert list(rows.columns[: len(FORMAT_2)]) == FORMAT_2 and "config's" not in scanned.stderr
    for name in ("MAC", "P_ASYMPTOTIC", "BETA_TRAIT1", "SE_TRAIT2", "CASE_CARRIERS"):
        assert rows[name].tolist() == pytest.approx(stored[name].tolist(), rel=1e-4)
    assert rows.P_OMNIBUS.tolist() == pytest.approx(stored.P_OMNIBUS.tolist(), rel=0.3)
    assert succeed("merge", STORED_2 / "results.tsv").stdout == RESULTS_2
    succeed("report", STORED_2 / "results.tsv", "--null", STORED_2 / "model.npz", "--out", study.folder / "page.html")


def test_a_format_2_run_is_finished_in_its_own_layout(study):
    for path in STORED_2.glob("killed*"):
        study.write(path.name, path.read_bytes())
    out, listing = study.folder / "killed.tsv", study.folder / "killed-variants.tsv"
    log = study.scan("--resume", out=out, variants_out=listing, **INPUTS_2).stderr
    assert "Resuming after 2" in log and "its columns. For the traits' names" in log and "For P_OMNIBUS" not in log
    lines = out.read_text().splitlines()
    assert lines[:3] == RESULTS_2.splitlines()[:3] and [line.count("\t") + 1 for line in lines] == [len(FORMAT_2)] * 5
    assert listing.read_text() == (STORED_2 / "variants.tsv").read_text()
    assert list(table(succeed("merge", out, "--adjust").stdout).columns[-2:]) == [
        "P_OMNIBUS_BONFERRONI",
        "P_OMNIBUS_BH",
    ]


def test_a_format_2_part_merges_with_a_new_one(study):
    old = study.write("old.tsv", "".join(RESULTS_2.splitlines(keepends=True)[:3]))
    record = json.loads((STORED_2 / "results.tsv.json").read_text())
    study.write("old.tsv.json", json.dumps(record | {"sha256": checksum(old.read_text())}))
    study.scan(chrom="2,10", out=study.folder / "new.tsv", **INPUTS_2)
    merged = succeed("merge", study.folder / "new.tsv", old)
    assert [line.count("\t") + 1 for line in merged.stdout.splitlines()] == [len(FORMAT_2)] * 5
    assert "For the traits' names" in merged.stderr and "For P_OMNIBUS" not in merged.stderr


def test_adjusted_values_of_both_p_values(study):
    log = study.scan(out=study.folder / "a.tsv").stderr
    assert "Genes with P_OMNIBUS below" in log
    succeed("merge", study.folder / "a.tsv", "--adjust", "--out", study.folder / "b.tsv")
    rows = table((study.folder / "b.tsv").read_text())
    assert list(rows.columns[:22]) == [*FORMAT_1, "P_BONFERRONI", "P_BH"]
    for name in ("P", "P_OMNIBUS"):
        assert rows[f"{name}_BH"].tolist() == pytest.approx(stats.false_discovery_control(rows[name]), rel=1e-5)
        assert rows[f"{name}_BONFERRONI"].tolist() == pytest.approx((4 * rows[name]).clip(upper=1).tolist(), rel=1e-5)
    assert succeed("merge", study.folder / "b.tsv").stdout == (study.folder / "a.tsv").read_text()


def test_the_list_of_variants_survives_a_resume(study):
    whole, listing, out = (study.folder / name for name in ("whole.tsv", "variants.tsv.gz", "out.tsv"))
    study.scan(variants_out=whole)
    add = ResultsFile.add

    def fail_at_the_third_gene(self, rows):
        if len(self.lines) == 2:
            raise CbmatError("stopped")
        add(self, rows)

    with mock.patch.object(ResultsFile, "add", fail_at_the_third_gene):
        assert "stopped" in study.error(out=out, variants_out=listing)
    assert "Resuming after 2" in study.scan("--resume", out=out, variants_out=listing).stderr
    assert gzip.decompress(listing.read_bytes()) == whole.read_bytes() and not list(study.folder.glob("*.partial"))


def test_merge_mixed_genotypes(study):
    model, parts = study.fit(), [study.folder / f"{k}.tsv" for k in (1, 2)]
    study.scan(null=model, shard="1/2", out=parts[0])
    study.scan(null=model, shard="2/2", out=parts[1])
    assert "Warning" not in succeed("merge", *parts).stderr
    study.records[-1][9] = "1/1"
    study.scan(null=model, shard="2/2", out=parts[1])
    assert "scanned from different genotype files" in succeed("merge", *parts).stderr


def test_parts_fitted_on_two_kinds_of_cpu_merge(study):
    parts = [study.folder / f"{k}.tsv" for k in (1, 2)]
    study.scan(shard="1/2", out=parts[0])
    with mock.patch("cbmat_cli.model.null_model.NullModel.fingerprint", "rounded otherwise"):
        study.scan(shard="2/2", out=parts[1])
    assert len(table(succeed("merge", *parts).stdout)) == 4
