import pytest
from mixtures import mixture


@pytest.fixture(scope="session")
def clean():
    return mixture()
