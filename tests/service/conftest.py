import pytest
import structlog


@pytest.fixture
def logs():
    with structlog.testing.capture_logs() as entries:
        yield entries
