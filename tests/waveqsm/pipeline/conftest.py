import shutil

import pytest

import waveqsm
from tests.sessions import map_in, simulate_session


@pytest.fixture(scope="session")
def scans(tmp_path_factory):
    """Two head positions of one patient."""
    return simulate_session(tmp_path_factory.mktemp("scans"))


@pytest.fixture(scope="session")
def unbroken(scans, tmp_path_factory):
    """The output of a run that nothing disturbed. Tests change only copies of it."""
    folder = tmp_path_factory.mktemp("unbroken")
    waveqsm.run(scans, protocol=scans / "protocol.toml", output=folder)
    return folder


@pytest.fixture(scope="session")
def expected(unbroken):
    return map_in(unbroken)


@pytest.fixture
def finished(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "finished")
