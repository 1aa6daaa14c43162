import pytest

from tests.kind.setting import set_up


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    with set_up(tmp_path_factory.mktemp("kind")) as ready:
        yield ready
