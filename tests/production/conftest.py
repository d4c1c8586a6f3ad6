import pytest

from tests.production.office import new_office


@pytest.fixture
def office(tmp_path):
    return new_office(tmp_path / "office")
