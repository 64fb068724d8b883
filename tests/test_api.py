import re

import numpy as np
import pytest
from scipy import sparse

import cbmat_cli
from tests.support import ROOT, table


def test_arrays_give_the_commands_result(study, clean):
    site = np.array(study.column("site"))
    covariates = np.column_stack([np.array(study.column("age"), float), site == "New York", site == "Nîmes"])
    model = cbmat_cli.fit_null(
        np.array([study.column("T2D"), study.column("HDL")], float).T, covariates, copula="gaussian"
    )
    genotypes = np.array([[cell.count("1") for cell in record[9:]] for record in study.records[:8]]).T
    expected = table(clean).iloc[0]
    for given in (genotypes, sparse.csc_array(genotypes), 2 - genotypes):
        result = cbmat_cli.test_gene(model, given)
        assert (result.p, result.p_asymptotic, result.q) == pytest.approx(
            (expected.P, expected.P_ASYMPTOTIC, expected.Q), rel=1e-5
        )
    alone = study.results(trait_p_below=1).iloc[0]
    assert cbmat_cli.test_gene(model, genotypes, trait_p_below=1).p_traits == pytest.approx(
        (alone.P_TRAIT1, alone.P_TRAIT2), rel=1e-5
    )
    assert cbmat_cli.test_gene(model, 0 * genotypes).status == "no_variants"
    assert (
        cbmat_cli.test_gene(model, genotypes, weights=[3] * 8).p
        == cbmat_cli.test_gene(model, genotypes, weights="flat").p
    )
    for bad in (genotypes[1:], genotypes - 9):
        with pytest.raises(cbmat_cli.CbmatError):
            cbmat_cli.test_gene(model, bad)


def test_missing_traits_are_refused():
    with pytest.raises(cbmat_cli.CbmatError, match="missing"):
        cbmat_cli.fit_null([[1.0, np.nan]] * 50)


def test_the_documented_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/python-api.md").read_text(), re.DOTALL)[1], names)
    assert names["result"].p < 1e-4
