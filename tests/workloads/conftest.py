import pytest

from controller.workloads.traces.reading import ReadOptions, read_trace


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    return lambda content, **options: read_trace(saved(content), ReadOptions(**options))
