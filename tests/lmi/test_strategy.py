"""What the search tries depends on its strategy, and not on the clock."""

import time

import pytest

import lmi
from lmi.bank import ENTRIES


def attempts_of(solution):
    return [(attempt.solver, attempt.settings, attempt.outcome) for attempt in solution.attempts]


@pytest.mark.parametrize("name", ["hinf-oscillator", "hinf-unstable", "hinf-lightly-damped"])
def test_a_slow_machine_makes_the_same_attempts(name, monkeypatch):
    usual, clock = lmi.solve(ENTRIES[name].build()), time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: 1000 * clock())
    slow = lmi.solve(ENTRIES[name].build())
    assert slow.seconds > 10 * usual.seconds and attempts_of(slow) == attempts_of(usual)


def test_a_part_that_is_left_out_is_not_tried():
    entry = ENTRIES["h2-lightly-damped"]
    assert "eliminated" in lmi.solve(entry.build()).reformulation
    solution = lmi.solve(entry.build(), strategy=lmi.Strategy().without("eliminated"))
    assert solution.objective == pytest.approx(entry.expected(), rel=1e-6)
    assert not any("eliminated" in attempt.settings for attempt in solution.attempts)


def test_without_any_remedy_the_recheck_is_the_same():
    entry, usual = ENTRIES["hinf-lightly-damped"], lmi.Strategy()
    bare = lmi.solve(entry.build(), strategy=usual.without(*usual.names))
    assert not any(name in attempt.settings for attempt in bare.attempts for name in usual.names)
    assert not bare.solved or bare.objective == pytest.approx(entry.expected(), rel=1e-6)
    assert any(
        name in attempt.settings for attempt in lmi.solve(entry.build()).attempts for name in usual.names
    )


def test_a_wrong_part_is_refused_with_the_names():
    with pytest.raises(ValueError, match=r"no part 'recentered'.*recentred"):
        lmi.Strategy().without("recentered")
    with pytest.raises(ValueError, match="without"):
        lmi.Strategy(remedies=["recentred"])
