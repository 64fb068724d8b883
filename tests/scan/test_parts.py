"""Shards, chromosomes, merging and resuming."""

import gzip
import json
import subprocess
import time

import numpy as np
import pytest
from scipy import stats

from tests.support import COMMAND, refuse, succeed, table


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """The options of a scan with two rows and a combined one a gene, and its results in one run."""
    folder = tmp_path_factory.mktemp("cohort")
    succeed("simulate", "--samples", 400, "--genes", 24, "--variants", 10, "--causal-genes", 0, "--out", folder)
    vcf = ["--vcf", folder / "cohort.vcf.gz"]
    succeed(
        "fit-null",
        *vcf,
        "--pheno",
        folder / "pheno.tsv",
        "--traits",
        "trait1,trait2",
        "--copula",
        "frank",
        "--out",
        folder / "null.npz",
    )
    options = ["scan", *vcf, "--genes", folder / "genes.bed", "--null", folder / "null.npz", "--max-maf", "0.5,0.01"]
    return options, succeed(*options, "--threads", 1).stdout


def scan_parts(options, folder, splits, threads=1):
    parts = [folder / f"part{k}.tsv{'.gz' * (k == 1)}" for k in range(len(splits))]
    for part, split in zip(parts, splits, strict=True):
        succeed(*options, *split, "--threads", threads, "--out", part)
    return parts


def one_step_scan(folder):
    """Of the cohort that simulate wrote there."""
    files = ["--vcf", folder / "cohort.vcf.gz", "--genes", folder / "genes.bed", "--pheno", folder / "pheno.tsv"]
    return ["scan", *files, "--traits", "trait1,trait2", "--copula", "frank"]


def shards(total):
    return [("--shard", f"{k + 1}/{total}") for k in range(total)]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    "splits", [[("--chrom", name) for name in ("1", "2", "chr3", "22")], shards(1), shards(7), shards(30)], ids=len
)
def test_merged_parts_are_the_single_run(cohort, tmp_path, splits, threads):
    options, whole = cohort
    succeed("merge", *scan_parts(options, tmp_path, splits, threads)[::-1], "--out", tmp_path / "all.tsv.gz")
    assert gzip.decompress((tmp_path / "all.tsv.gz").read_bytes()).decode() == whole


def test_shards_are_contiguous_and_of_similar_work(tmp_path):
    succeed("simulate", "--samples", 300, "--genes", 120, "--causal-genes", 0, "--out", tmp_path)
    with (tmp_path / "genes.bed").open("a") as bed:
        bed.writelines(f"9\t{k}000\t{k}999\tELSEWHERE{k}\n" for k in range(1, 300))
    options = [*one_step_scan(tmp_path), "--min-mac", 1e9]
    parts = [table(succeed(*options, *shard).stdout) for shard in shards(3)]
    assert [gene for part in parts for gene in part.GENE] == [f"GENE{k:03d}" for k in range(1, 121)]
    sizes = [part.N_VARIANTS.sum() for part in parts]
    assert max(sizes) < 1.4 * min(sizes)


def test_merge_refuses_parts_that_do_not_belong_together(cohort, study, tmp_path):
    options, _ = cohort
    first, second, third = scan_parts(options, tmp_path, shards(3))
    assert "Missing shard 2/3" in refuse("merge", first, third)
    assert "is repeated" in refuse("merge", first, second, third, first)
    assert "one of the inputs" in refuse("merge", first, second, third, "--out", first)
    succeed(*options, "--shard", "3/3", "--seed", 2, "--out", third)
    assert "different settings (seed)" in refuse("merge", first, second, third)
    succeed(*options, "--shard", "4/4", "--out", third)
    assert "different splits" in refuse("merge", first, second, third)
    study.scan(out=third)
    assert "different null models" in refuse("merge", first, second, third)
    first.write_text("".join(first.read_text().splitlines(keepends=True)[:-1]))
    assert "is incomplete" in refuse("merge", first)
    first.rename(f"{first}.partial")
    assert "--resume" in refuse("merge", first)


def test_adjusted_p_values(cohort, tmp_path):
    rows = table(succeed("merge", *scan_parts(cohort[0], tmp_path, shards(2)), "--adjust").stdout).dropna(subset="P")
    for _, family in rows.groupby(rows.MASK == "combined"):
        assert family.P_BONFERRONI.tolist() == pytest.approx(np.minimum(family.P * len(family), 1).tolist(), rel=1e-5)
        assert family.P_BH.tolist() == pytest.approx(stats.false_discovery_control(family.P), rel=1e-5)


def leave_partial(options, out, size):
    """What a scan leaves when it is killed after `size` bytes."""
    succeed(*options, "--out", out)
    record = out.with_name(f"{out.name}.json")
    out.with_name(f"{out.name}.partial").write_bytes(out.read_bytes()[:size])
    record.rename(out.with_name(f"{out.name}.partial.json"))
    out.unlink()


def test_resuming_from_any_byte_gives_the_same_bytes(cohort, tmp_path):
    options, whole = cohort
    out = tmp_path / "out.tsv"
    for size in (
        0,
        10,
        whole.index("\n") + 1,
        whole.index("combined"),
        whole.index("GENE02"),
        len(whole) // 2,
        len(whole) - 1,
        len(whole),
    ):
        leave_partial(options, out, size)
        succeed(*options, "--out", out, "--resume")
        assert out.read_text() == whole
        assert sorted(path.name for path in tmp_path.iterdir()) == ["out.tsv", "out.tsv.json"]
    assert json.loads((tmp_path / "out.tsv.json").read_text())["resumed_after_rows"] == 72
    assert "already complete" in succeed(*options, "--out", out, "--resume").stderr


def test_resume_refuses_changed_inputs_and_keeps_the_partial_file(study):
    out = study.folder / "out.tsv"
    leave_partial(["scan", *study.arguments()], out, 2000)
    assert "changed: weights" in study.error("--resume", out=out, weights="flat")
    assert "changed: genes" in study.error(
        "--resume", out=out, genes=study.write("other", study.bed.replace("170", "160"))
    )
    assert "changed: model" in study.error("--resume", out=out, covariates="age")
    study.records[0][9] = "1/1"
    assert "changed: genotypes" in study.error("--resume", out=out)
    assert (study.folder / "out.tsv.partial").stat().st_size == 2000


def test_a_scan_killed_at_twenty_random_moments_ends_with_the_same_bytes(tmp_path):
    succeed("simulate", "--samples", 200, "--genes", 700, "--variants", 6, "--causal-genes", 0, "--out", tmp_path)
    options = [*one_step_scan(tmp_path), "--threads", 2, "--trait-p-below", 0, "--precision", 0.3]
    whole, rng = succeed(*options).stdout, np.random.default_rng(1)
    out, partial = tmp_path / "out.tsv", tmp_path / "out.tsv.partial"
    for size in np.sort(rng.integers(0, 0.8 * len(whole), 20)):
        with subprocess.Popen(
            [*COMMAND, *map(str, options), "--resume", "--out", out], stderr=subprocess.DEVNULL
        ) as process:
            size = max(size, partial.stat().st_size if partial.exists() else 0)
            while process.poll() is None and not (partial.exists() and partial.stat().st_size > size):
                time.sleep(0.001)
            process.kill()
        assert process.returncode == -9 and not out.exists()
    assert "Resuming after" in succeed(*options, "--resume", "--out", out).stderr
    assert out.read_text() == whole
