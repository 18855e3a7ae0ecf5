"""When frames leave, on a clock that the test turns."""

import math
import socket

import pytest

from controller.mover.send.pacer import Pacer
from controller.mover.wire.windows import MOST_STREAMS, Window, health_of, streams_for
from controller.protocol.paths import SEND_SETTING, Pace

FRAME, RATE = 1000, 1_000_000


def departures(size_bytes, pace, answer_seconds=0.08):
    """The times at which frames leave in a tick of one second. Each is answered after `answer_seconds`."""
    pacer, times, answered, now = Pacer(), [], 0, 0.0
    pacer.begin_tick(1.0)
    pacer.allow(0.0, size_bytes, pace)
    while len(times) * FRAME < size_bytes and now < 2:
        while answered < len(times) and times[answered] + answer_seconds <= now:
            pacer.unanswered_bytes -= FRAME
            pacer.note_answer(0.08)
            answered += 1
        if seconds := pacer.seconds_to_wait(now):
            now += min(max(seconds, 1e-6), 0.001)
        else:
            pacer.spend(now, FRAME)
            pacer.unanswered_bytes += FRAME
            times.append(now)
    return times


def pace(size_bytes, **more):
    return Pace(("a", "b"), size_bytes, RATE, 0.08, **more)


def test_a_small_grant_goes_at_the_rate_of_its_path_and_not_over_the_whole_tick():
    assert departures(200_000, pace(200_000))[-1] == pytest.approx(0.185, abs=0.005)


def test_a_full_grant_is_spread_over_its_tick_and_used_up():
    times = departures(RATE, pace(RATE))
    assert len(times) == RATE // FRAME
    assert times[len(times) // 2] == pytest.approx(0.48, abs=0.02)
    assert 0.95 < times[-1] < 1


def test_the_movers_of_a_pool_share_the_rate():
    assert departures(100_000, pace(400_000))[-1] == pytest.approx(0.385, abs=0.01)


def test_nothing_leaves_before_the_circuit_is_lit():
    assert 0.3 < departures(1000, pace(1000, dark_seconds=0.3))[0] < 0.35


@pytest.mark.parametrize("may_go_dark", [True, False])
def test_only_a_circuit_is_quiet_at_the_end_of_the_tick(may_go_dark):
    assert (departures(2 * RATE, pace(2 * RATE, may_go_dark=may_go_dark))[-1] < 1) == may_go_dark


def test_a_queue_on_the_path_is_bounded_and_drains_before_the_dark():
    times = departures(RATE, pace(RATE, may_go_dark=True), answer_seconds=0.4)
    assert sum(0.5 <= time < 0.9 for time in times) * FRAME <= 0.165 * RATE
    assert times[-1] < 0.93


def test_without_a_pace_nothing_waits():
    assert set(departures(5 * RATE, None)) == {0}


@pytest.mark.parametrize(
    ("bits_per_second", "round_trip", "window_bytes", "size_bytes", "count"),
    [
        (1e9, 0.08, 2_800_000, math.inf, 8),
        (1e10, 0.08, 2_800_000, math.inf, 54),
        (1e10, 0.08, 2**27, math.inf, 8),
        (1e11, 0.08, 2_800_000, math.inf, MOST_STREAMS),
        (1e11, 0.08, 2_800_000, 20_000, 1),
        (1e11, 0.0001, 2_800_000, math.inf, 1),
        (1e6, 0.08, 2_800_000, math.inf, 1),
    ],
)
def test_streams_follow_the_rate_the_round_trip_and_the_window(
    bits_per_second, round_trip, window_bytes, size_bytes, count
):
    assert streams_for(bits_per_second / 8, round_trip, window_bytes, size_bytes) == count


def test_the_advised_buffer_fills_the_path():
    advised = Window(2_800_000, SEND_SETTING).setting_to_fill(1e9, MOST_STREAMS)
    assert advised == 2**26
    assert streams_for(1e9 / 0.08, 0.08, advised * 2 // 3, math.inf) < MOST_STREAMS


def test_the_kernel_tells_a_connections_round_trip():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.create_connection(server.getsockname()) as near,
    ):
        health = health_of(near)
    assert health.timeouts == 0
    assert 0 < health.round_trip_seconds < 1
