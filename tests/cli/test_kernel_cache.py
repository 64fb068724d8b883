"""Compiled code is reused wherever that is safe, and a bad cache costs only time."""

import importlib
import os
import shutil
import sys
import tempfile

import numba
import pytest

from cbmat_cli import kernel_cache

JOB = "from cbmat_cli.compiled import kernel\nfrom step import step\n@kernel\ndef f(x): return step(x)\n"
STEP = "from cbmat_cli.compiled import inlined\n@inlined\ndef step(x): return x + {}\n"


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / "package"
    folder.mkdir()
    (folder / "job.py").write_text(JOB)
    (folder / "step.py").write_text(STEP.format(1))
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    return folder


def run(folder):
    """f(1) after a fresh import, and whether its code came from a cache."""
    kernel_cache.folder_stamp.cache_clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        f = importlib.import_module("job").f
        result = f(1), bool(f.stats.cache_hits)
        del sys.modules["job"], sys.modules["step"]
        return result


def test_an_edit_to_a_helper_in_another_file_is_noticed(package):
    assert [run(package), run(package)] == [(2, False), (2, True)]
    (package / "unrelated.py").write_text("x = 1\n")
    assert run(package) == (2, True)
    (package / "step.py").write_text(STEP.format(5))
    assert [run(package), run(package)] == [(6, False), (6, True)]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:70] + bytes(30) + data[100:]])
def test_numba_cache_failures_a_damaged_file_is_replaced(package, damage):
    run(package)
    (path,) = package.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert [run(package), run(package)] == [(2, False), (2, True)]


def test_numba_cache_failures_a_full_disk(package, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert [run(package), run(package)] == [(2, False)] * 2


def test_neither_the_package_nor_home_is_writable(package, tmp_path):
    """Files stand where the cache folders would go, which stops root too."""
    (package / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert [run(package), run(package)] == [(2, False), (2, True)]
    assert list((tmp_path / "temporary").rglob("*.nbc"))


def test_read_only_install_recompiles_nothing_even_when_copied(package, tmp_path):
    run(package)
    copy = shutil.copytree(package, tmp_path / "copy", copy_function=shutil.copy)
    (copy / "__pycache__").chmod(0o555)
    assert run(copy) == (2, True)
    (copy / "__pycache__").chmod(0o755)


@pytest.mark.parametrize("pattern", ["__pycache__", "*.nbc"])
def test_code_that_others_could_have_written_is_not_loaded(package, pattern):
    run(package)
    next(package.rglob(pattern)).chmod(0o777)
    assert [run(package), run(package)] == [(2, False), (2, True)]
