import pytest
import yaml

from edgewatt.api.checks import check_spec
from edgewatt.api.documents import format_documents
from edgewatt.cli.main import main


@pytest.fixture
def init(tmp_path, capsys):
    def init(*objects, flags=(), code=0):
        (tmp_path / "in.yaml").write_text(format_documents(objects))
        assert main(["init", "-f", str(tmp_path / "in.yaml"), "--node-label=site", *flags]) == code
        init.out, init.err = capsys.readouterr()
        (tmp_path / "plan.yaml").write_text(init.out)
        return None if code else check_spec(yaml.safe_load(init.out)["spec"] | {"mode": "Apply"})

    return init
