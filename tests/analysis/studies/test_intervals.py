import random

import pytest

from controller.analysis.studies.intervals import estimate, student_t


@pytest.mark.parametrize(
    ("freedom", "tabulated"),
    [(1, 12.706), (2, 4.303), (3, 3.182), (4, 2.776), (9, 2.262), (30, 2.042), (1000, 1.962)],
)
def test_students_t_is_that_of_the_tables(freedom, tabulated):
    assert student_t(freedom) == pytest.approx(tabulated, abs=0.0005)


def test_nineteen_intervals_in_twenty_hold_the_true_mean():
    draw = random.Random(1)
    estimates = [estimate([draw.gauss(7, 2) for _ in range(4)]) for _ in range(2000)]
    assert sum(abs(mean - 7) <= margin for mean, margin in estimates) == pytest.approx(1900, abs=30)


def test_one_run_has_no_interval():
    assert estimate([3.0]) == (3.0, None)
