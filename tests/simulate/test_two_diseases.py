import json

import numpy as np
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


def test_two_diseases_with_one_missing_and_with_predictions(study):
    rng = np.random.default_rng(6)
    status = np.where(rng.random(160) < 0.2, "NA", np.where(np.array(study.column("BMI"), float) > 29, "1", "0"))
    study.set_column("obese", status)
    lines = [["FID_IID", *(f"{name}_{name}" for name in study.samples)]]
    lines += [[str(chromosome), *map(str, rng.normal(size=160))] for chromosome in range(1, 24)]
    loco = study.write("a.loco", "".join(" ".join(line) + "\n" for line in lines))
    options = {"traits": "T2D,obese", "one_trait": "keep", "covariates": "age", "max_maf": 0.5}
    plain = study.results(**options)
    adjusted = study.results(pred=study.write("pred.list", f"T2D {loco}\n"), **options)
    assert (adjusted.STATUS == "ok").all() and (adjusted.N == 160).all() and (adjusted.Q != plain.Q).all()
    variants = table(succeed("inspect", "A", *study.arguments(**options)).stdout.partition("\n\n")[0]).set_index("ID")
    for record in study.records[:8]:
        carried = status[np.array(record[9:]) != "0/0"]
        found = variants.loc[record[2], ["CASE2_CARRIERS", "CONTROL2_CARRIERS"]].tolist()
        assert found == [(carried == "1").sum(), (carried == "0").sum()]
