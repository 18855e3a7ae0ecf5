import pytest

from controller.config import parse_config
from controller.errors import InputError

NODES = "[nodes]\na = 1\nb = 1\n"


def test_a_producer_takes_the_keys_that_it_lacks_from_everybody_else():
    config = parse_config(
        NODES + '[producers.Backup]\nMax-Weight = 10\n[producers."*"]\nmax_weight = 2\nmax_booked_size = 0'
    )
    limits = [config.producer(name) for name in ("Backup", "backup")]
    assert [(each.max_weight, each.max_booked_bytes) for each in limits] == [(10, 0), (2, 0)]
    assert parse_config(NODES).producer("backup").max_weight is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[producers]\nmax_weight = 1", "a table of its own"),
        ("[producers.x]\nmax_wieght = 1", "producers.x.max_wieght; did you mean 'max_weight'"),
        ("[producers.x]\nmax_weight = 0", "producers.x.max_weight: 0 is not above 0"),
        ('[producers.x]\n[producers."*"]\nmax_backlog = -1', r"producers.\*.max_backlog"),
        ('[producers."a/b"]', "'a/b' holds '/'"),
    ],
)
def test_a_bad_table_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_config(NODES + text)
