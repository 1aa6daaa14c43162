"""Generated files are fresh, and what is written by hand keeps up with them."""

import pytest
import yaml

from edgewatt import __version__
from edgewatt.cli.main import COMMANDS
from tools import generate
from tools.generate import CHART, ROOT


@pytest.mark.parametrize("files", [generate.from_code, generate.from_chart])
def test_generated_files_are_fresh(files):
    stale = [path.name for path, text in files().items() if path.read_text("utf-8") != text]
    assert not stale, "run `make generate`"


def test_the_chart_has_the_version_of_the_package():
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert chart["version"] == chart["appVersion"] == __version__


def test_every_chart_value_is_documented():
    page = (ROOT / "docs/install.md").read_text()
    for key, value in yaml.safe_load((CHART / "values.yaml").read_text()).items():
        if f"`{key}`" not in page or f"`{key}." in page:
            assert isinstance(value, dict), key
            assert value, key
            assert not [name for name in value if f"`{key}.{name}`" not in page], key


def test_every_command_is_documented():
    page = (ROOT / "docs/commands.md").read_text()
    assert not [name for name in COMMANDS if f"`edgewatt {name}" not in page]
