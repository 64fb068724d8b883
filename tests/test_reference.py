"""The published test, against the authors' R package and an independent high-precision implementation."""

import json

import pandas as pd
import pytest

from tests.support import REFERENCE, succeed, table

MODELS = pd.read_csv(REFERENCE / "expected_models.tsv", sep="\t")
GENES = pd.read_csv(REFERENCE / "expected_genes.tsv", sep="\t")


def test_every_reference_row_belongs_to_a_model():
    assert (len(MODELS), len(GENES.merge(MODELS, on=["traits", "margins", "copula"]))) == (28, 112)


@pytest.mark.parametrize("model", list(MODELS.itertuples()), ids=lambda model: f"{model.traits}-{model.copula}")
def test_reference_model_and_genes(model, tmp_path):
    expected = GENES[(GENES.traits == model.traits) & (GENES.copula == model.copula)]

    def scan(*options):
        succeed(
            *(
                "scan",
                "--vcf",
                REFERENCE / "cohort.vcf.gz",
                "--genes",
                REFERENCE / "genes.bed",
                "--p-value",
                "asymptotic",
            ),
            *("--pheno", REFERENCE / "pheno.tsv", "--covariates", "sex,age", "--traits", model.traits, "--threads", 1),
            *("--margins", model.margins, "--copula", model.copula, "--weights", expected.weights.iloc[0]),
            *("--out", tmp_path / "out.tsv", *options),
        )
        return table((tmp_path / "out.tsv").read_text()).set_index("GENE").loc[expected.gene]

    assert scan().P_ASYMPTOTIC.tolist() == pytest.approx(expected.p_standardised.tolist(), rel=1e-3)
    assert scan("--trait-scale", "raw").P_ASYMPTOTIC.tolist() == pytest.approx(expected.p_raw.tolist(), rel=1e-3)
    assert scan("--trait-scale", "raw", "--rho", 0).Q.tolist() == pytest.approx(expected.q_rho0_raw.tolist(), rel=1e-3)
    fitted = json.loads((tmp_path / "out.tsv.json").read_text())["model"]
    assert fitted["loglik"] == pytest.approx(model.loglik, abs=1e-3)
    assert fitted["aic"] == pytest.approx(model.aic, abs=2e-3)
    assert fitted["theta"]["estimate"] == pytest.approx(model.theta, rel=1e-4)
