"""simulate and power say what they did, and lose nothing."""

import numpy as np
import pytest

import cbmat_cli
from tests.support import ROOT, refuse, succeed, table

SMALL = ["--samples", 200, "--genes", 3, "--variants", 5]
SMALL_POWER = ["power", *SMALL, "--alpha", 0.05, "--threads", 1]


def own_genotypes(study):
    return ["--vcf", study.write("own.vcf", study.vcf_text()), "--genes", study.write("own.bed", study.bed)]


def test_a_studys_own_files_survive_a_simulation_in_their_folder(tmp_path):
    names = ["pheno.tsv", "truth.tsv", "genes.bed", "cohort.vcf.gz", "cohort.vcf.gz.tbi", "cohort.vcf.gz.csi"]
    for turn in (1, 2):
        for name in names:
            (tmp_path / name).write_text(f"{name} {turn}")
        assert succeed("simulate", *SMALL, "--out", tmp_path).stderr.count("is kept as") == 4
        assert not (tmp_path / "cohort.vcf.gz.csi").exists()
    for turn in (1, 2):
        assert all((tmp_path / f"earlier{turn}.{name}").read_text() == f"{name} {turn}" for name in names)


@pytest.mark.parametrize("options", [[], ["--pcs", 0, "--heritability", 0, "--genes", 12]])
def test_a_simulation_replaces_an_earlier_one(tmp_path, options):
    succeed("simulate", *SMALL, *options, "--out", tmp_path)
    earlier = (tmp_path / "pheno.tsv").read_text()
    assert "Warning" not in succeed("simulate", *SMALL, "--seed", 2, "--out", tmp_path).stderr
    assert (tmp_path / "pheno.tsv").read_text() != earlier and len(list(tmp_path.iterdir())) == 5


def test_genotypes_left_beside_new_traits_get_a_warning_unless_they_are_the_input(study):
    out = study.folder / "sim"
    succeed("simulate", *SMALL, "--out", out)
    same = ["--vcf", out / "cohort.vcf.gz", "--genes", out / "genes.bed"]
    assert "Warning" not in succeed("simulate", *same, "--out", out).stderr
    assert "left from an earlier simulation" in succeed("simulate", *own_genotypes(study), "--out", out).stderr


def test_options_that_a_vcf_overrides_get_a_warning(study):
    log = succeed("simulate", *own_genotypes(study), "--samples", 5000, "--read-depths", "--out", study.folder).stderr
    assert "Not used: --samples, --read-depths." in log and "Simulating 160 samples" in log
    log = succeed("power", *own_genotypes(study), "--variants", 9, "--replicates", 1).stderr
    assert "Not used: --variants." in log
    assert "give --genes a gene file" in refuse("power", *own_genotypes(study)[:2])


def test_a_cohort_that_falls_short_of_its_design_gets_a_warning(tmp_path):
    assert "Only 3 genes" in succeed("simulate", *SMALL, "--causal-genes", 9, "--out", tmp_path).stderr
    assert "0 cases and 200 controls" in succeed("simulate", *SMALL, "--prevalence", 1e-6, "--out", tmp_path).stderr


def test_a_scans_config_is_not_taken_for_a_design_in_silence(study):
    def log(config, *more):
        return succeed(*SMALL_POWER, "--replicates", 1, "--config", config, *more).stderr

    hom = ROOT / "configs/multiskat-hom.toml"
    assert "The config sets margins, copula, rho." in log(hom) and "rho 1." in log(hom)
    assert "The config sets margins, copula." in log(hom, "--rho", 0)
    assert "Warning" not in log(study.write("c.toml", "rho = [0, 1]\n[power]\nrho = 0.8"))
    assert "set it under [power]" in refuse("power", "--config", ROOT / "configs/murat.toml")


def test_a_replicate_with_too_few_cases_is_a_miss():
    design = ["--prevalence", 0.05, "--margins", "probit,gaussian", "--heritability", 0.8, "--weights", "flat"]
    result = succeed(*SMALL_POWER, *design, "--alpha", 1, "--replicates", 20)
    failed = int(result.stderr.split(" of 20 replicates cannot be analysed")[0].split()[-1])
    joint = table(result.stdout).iloc[0]
    assert 0 < failed < 20 and (20, pytest.approx(1 - failed / 20)) == (joint.REPLICATES, joint.POWER)
    assert "No replicate" in refuse(*SMALL_POWER, "--prevalence", 0.001, "--replicates", 3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("heritability", [0.9, 0.999])
def test_huge_effects_leak_no_numerical_warning(heritability):
    huge = ["power", "--samples", 300, "--alpha", 0.01, "--threads", 1, "--p-value", "asymptotic"]
    assert table(succeed(*huge, "--replicates", 20, "--heritability", heritability).stdout).POWER[0] > 0.2


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_trait_whose_squares_overflow_is_fitted_on_the_log_scale():
    logs = np.random.default_rng(1).normal(size=(200, 2)) * [150, 1]
    summary = cbmat_cli.fit_null(np.exp(logs), copula="gaussian").summary
    assert summary["margins"][0] == "lognormal"


def test_impossible_designs(tmp_path):
    assert "--tau from 0 to 0.95" in refuse("simulate", "--copula", "clayton", "--tau", -0.3, "--out", tmp_path)
    assert "--tau from -0.95 to 0," in refuse("simulate", "--copula", "clayton90", "--out", tmp_path)
    assert "one for each binary trait" in refuse("power", "--prevalence", "0.1,0.2")
    assert "Lower --heritability" in refuse("simulate", *SMALL, "--heritability", 0.9999999, "--out", tmp_path)
    assert not list(tmp_path.iterdir())
