import pytest
from vectors.ports import SMOOTHER

import hil
from hil import vectors


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def job():
    return hil.Job(SMOOTHER)


@pytest.fixture(scope="session")
def golden(job, tmp_path_factory):
    path = tmp_path_factory.mktemp("golden") / "golden.btv"
    vectors.record(job).save(path)
    return path
