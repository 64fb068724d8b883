import json

import pytest

from tests.support import succeed, table

DESIGN = ["--margins", "probit,probit", "--prevalence", "0.3,0.1", "--samples", 2000, "--heritability", 0.1]


def test_two_diseases_from_simulate_to_the_report(tmp_path):
    succeed("simulate", *DESIGN, "--genes", 4, "--causal-genes", 1, "--families", 50, "--out", tmp_path)
    people, truth = (table((tmp_path / name).read_text()) for name in ("pheno.tsv", "truth.tsv"))
    assert [people.trait1.mean(), people.trait2.mean()] == pytest.approx([0.3, 0.1], abs=0.03)
    vcf, model, out = ["--vcf", tmp_path / "cohort.vcf.gz"], tmp_path / "model.npz", tmp_path / "out.tsv"
    fit = ["--pheno", tmp_path / "pheno.tsv", "--traits", "trait1,trait2", "--covariates", "age", "--strata", "sex"]
    succeed("fit-null", *vcf, *fit, "--copula", "gaussian,gumbel", "--kinship", tmp_path / "kinship.kin0", "-o", model)
    genes = [*vcf, "--genes", tmp_path / "genes.bed", "--null", model]
    succeed("scan", *genes, "--out", out)
    rows = table(out.read_text())
    assert rows.GENE[rows.P_OMNIBUS.idxmin()] == truth.GENE[0]
    assert (rows.CASE2_CARRIERS + rows.CONTROL2_CARRIERS == rows.CARRIERS).all()
    assert json.loads((tmp_path / "out.tsv.json").read_text())["model"]["n_cases2"] == people.trait2.sum()
    succeed("report", out, "--null", model, "--out", tmp_path / "report.html")
    counts = people.trait1.sum(), people.trait2.sum(), (people.trait1 * people.trait2).sum()
    assert (tmp_path / "report.html").read_text().count(
        "{} cases of trait1, {} of trait2 and {} of".format(*counts)
    ) == 2


def test_power_for_two_diseases():
    rows = table(succeed("power", *DESIGN, "--replicates", 4, "--alpha", 0.05, "--threads", 1).stdout)
    assert rows.set_index("TEST").POWER["omnibus"] >= 0.5
