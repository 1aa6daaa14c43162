import pytest

from edgewatt.demand_files.options import Options
from edgewatt.demand_files.trace import read_trace


@pytest.fixture
def read(tmp_path):
    def read(*contents, names=None, **options):
        paths = [tmp_path / name for name in names or map(str, range(len(contents)))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        read.notes = []
        return read_trace(list(map(str, paths)), Options(note=read.notes.append, **options))

    return read
