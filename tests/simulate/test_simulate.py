import numpy as np
import pytest
from scipy import stats

from cbmat_cli.simulate.genotypes import exome_gene, linked_region
from cbmat_cli.simulate.power import wilson_interval
from cbmat_cli.simulate.traits import (
    EffectDesign,
    TraitDesign,
    draw_covariates,
    draw_effects,
    draw_traits,
    genetic_values,
)
from tests.support import needs, succeed, table, tool


def test_exome_genes_have_the_stated_spectrum():
    rng = np.random.default_rng(1)
    counts = np.array([variant.allele_count for _ in range(60) for variant in exome_gene(50_000, 110, rng)])
    assert np.mean(counts == 1) == pytest.approx(0.45, abs=0.02)
    assert np.mean(counts > 1000) == pytest.approx(0.01, abs=0.004)


def test_regions_are_linked_and_pruned():
    r2 = np.corrcoef([variant.dense() for variant in linked_region(503, 60, np.random.default_rng(1))]) ** 2
    assert np.triu(r2, 1).max() <= 0.7 and r2.diagonal(1).mean() > 10 * r2.diagonal(30).mean()


def test_effects_have_appendix_cs_heritability_and_correlation():
    rng = np.random.default_rng(1)
    variants = linked_region(2000, 20, rng)
    effects = [draw_effects(variants, EffectDesign(0.05, 0.5, 0.8), rng) for _ in range(3000)]
    genetic = np.mean([np.mean(genetic_values(variants, own)[:, 0] ** 2) for own in effects])
    assert genetic / (genetic + 0.33**2 / 4 + 0.78**2 + 1) == pytest.approx(0.05, rel=0.06)
    assert np.corrcoef(np.vstack(effects).T)[0, 1] == pytest.approx(0.8, abs=0.03)
    assert effects[0].any(axis=1).sum() == 10


def test_prevalence():
    rng = np.random.default_rng(1)
    assert draw_traits(TraitDesign(prevalence=0.02), draw_covariates(100_000, rng), rng)[:, 0].mean() == pytest.approx(
        0.02, abs=0.002
    )


@needs("bcftools")
@pytest.mark.parametrize("options", [[], ["--read-depths", "--missing-rate", 0.1, "--genotypes", "region"]])
def test_the_cohort_is_reproducible_and_htslib_reads_it_by_its_index(tmp_path, options):
    for name in ("a", "b"):
        succeed("simulate", "--samples", 900, "--genes", 12, "--out", tmp_path / name, *options)
    assert all(path.read_bytes() == (tmp_path / "b" / path.name).read_bytes() for path in (tmp_path / "a").iterdir())
    query = ["bcftools", "query", "-f", "%ID\n", tmp_path / "a/cohort.vcf.gz"]
    names = tool(*query).split()
    assert tool(*query, "-R", tmp_path / "a/genes.bed").split() == names
    assert set(table((tmp_path / "a/truth.tsv").read_text()).VARIANT) < set(names)


def test_traits_on_the_users_own_genotypes(study):
    vcf, genes = study.write("own.vcf", study.vcf_text()), study.write("own.bed", study.bed)
    design = ["--margins", "gaussian,gaussian", "--heritability", 0.7, "--causal-genes", 1, "--causal-fraction", 1]
    succeed("simulate", "--vcf", vcf, "--genes", genes, *design, "--out", study.folder / "sim")
    results = study.results(
        pheno=study.folder / "sim/pheno.tsv",
        traits="trait1,trait2",
        covariates="sex,age",
        weights="flat",
        p_value="asymptotic",
    )
    assert {results.P.idxmin()} == set(table((study.folder / "sim/truth.tsv").read_text()).GENE)


def test_power_rises_with_heritability_from_the_level_of_the_test():
    def power(heritability):
        options = [
            "--samples",
            400,
            "--variants",
            8,
            "--genotypes",
            "region",
            "--weights",
            "flat",
            "--causal-fraction",
            1,
            "--alpha",
            0.1,
        ]
        return table(succeed("power", *options, "--replicates", 40, "--heritability", heritability).stdout).set_index(
            "TEST"
        )

    null, planted = power(0), power(0.03)
    assert null.CI_LOW["joint"] < 0.1 < null.CI_HIGH["joint"] < planted.CI_LOW["joint"]
    assert planted.ALPHA["either_trait_bonferroni"] == 0.05


def test_wilson_interval_agrees_with_scipy():
    assert wilson_interval(7, 50) == pytest.approx(tuple(stats.binomtest(7, 50).proportion_ci(method="wilson")))
