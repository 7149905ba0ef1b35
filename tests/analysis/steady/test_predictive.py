"""The predictive detector, on signals whose truth is known."""

import pickle

import numpy as np
import pytest

from rigd.analysis.steady import make_detector, steady_at
from rigd.protocols.settings import SteadySettings
from support.transients import CYCLE, TOLERANCE, correlated_noise, score

T = np.arange(3000.0)


def settings(**changes):
    return SteadySettings().model_copy(update=changes)


def noisy(signal, seed=0):
    return 280 + signal + np.random.default_rng(seed).normal(0, 0.03, np.shape(signal))


def decay(step, tau, times=T):
    return step * np.exp(-times / tau)


def verdicts(values, times=T, **changes):
    rows = np.reshape(values, (len(times), -1))
    detector = make_detector(settings(**changes), [TOLERANCE] * rows.shape[1])
    return [detector.update(time, row) for time, row in zip(times, rows, strict=True)]


@pytest.mark.parametrize(
    ("family", "count", "early", "in_time", "median"),
    [
        ("first order", 50, 0.02, 0.98, 1.35),
        ("two time constants", 12, 0, 0.95, 1.7),
        ("overshoot", 12, 0.1, 0.95, 2.2),
        ("correlated noise", 12, 0.05, 0.95, 1.7),
        ("quantised", 8, 0, 1, 1.35),
        ("uneven, with gaps", 8, 0, 1, 1.35),
        ("freezer", 8, 0, 1, 1.35),
        ("irregular freezer", 12, 0.1, 0.75, 3),
    ],
)
def test_seeded_transients(family, count, early, in_time, median):
    chosen = settings(cycle=CYCLE if "freezer" in family else None)
    found = score(lambda times, values: steady_at(times, values, TOLERANCE, chosen), family, range(count))
    assert found.early <= early
    assert found.in_time >= in_time
    assert found.median <= median


@pytest.mark.parametrize(
    ("family", "seeds"),
    [
        ("two time constants", [28, 131, 240, 283]),
        ("opposite mode", [4, 5, 9, 13, 17, 31, 46, 353]),
        ("slow tail", [9, 21, 42, 268, 328, 369]),
        ("slow swing", [14, 17, 27, 4, 405, 748]),
    ],
)
def test_a_second_mode_is_waited_out(family, seeds):
    """The seeds are chosen: in each, a fit of one decay finds too little to come."""
    found = score(lambda times, values: steady_at(times, values, TOLERANCE), family, seeds)
    assert (found.early, found.in_time) == (0, 1)


def rod(swing, seed, start=0):
    """A rod under PID control, read every 2.4 s: a delay, a fast rise, a slow swing of this size, and a ripple."""
    times = np.arange(0, 3600, 2.4)
    since = np.maximum(times - 20, 0)
    signal = swing * np.exp(-since / 600) * np.sin(since / 230) - decay(8, 100, since)
    noise = 0.03 * np.sin(times / 10 + seed) + correlated_noise(times, np.random.default_rng(seed))
    return times[start:] - times[start], signal[start:], (280 + signal + noise)[start:]


@pytest.mark.parametrize("start", [0, 25])
@pytest.mark.parametrize("swing", [0.9, 1.2])
def test_the_top_of_a_slow_swing_is_not_taken_for_flat(swing, start):
    for seed in range(3):
        times, signal, values = rod(swing, seed, start)
        assert np.ptp(signal[times >= steady_at(times, values, 0.3)]) <= 0.3


def test_coupled_channels_do_not_hide_a_common_swing():
    times, signal, _ = rod(0.9, 0)
    values = np.column_stack([rod(0.9, seed)[2] for seed in range(5)])
    assert np.ptp(signal[times >= steady_at(times, values, 0.3, settings(coupled=True))]) <= 0.3


def test_a_rod_with_no_swing_is_not_kept_waiting():
    assert all(steady_at(times, values, 0.3) < 700 for times, _, values in (rod(0, seed) for seed in range(4)))


def test_a_lag_at_the_start_is_not_taken_for_a_slow_mode():
    signal = decay(25, 150) - decay(25 * 20 / 150, 20)
    true = 150 * np.log(25 / 0.5)
    assert true < steady_at(T, np.round(noisy(signal) / 0.32) * 0.32, 0.5) < 1.45 * true


@pytest.mark.parametrize("values", [noisy(0 * T), 280 + 0 * T, np.round(noisy(0 * T) / 0.1) * 0.1])
def test_a_flat_log_is_steady_soon_after_the_earliest_call(values):
    assert 300 <= steady_at(T, values, 0.1) <= 610


def test_earliest_can_be_lowered_for_a_fast_rig():
    times = T / 10
    assert 14 < steady_at(times, noisy(decay(10, 3, times)), 0.1, settings(earliest=10, slowest=60)) < 30


@pytest.mark.parametrize(("step", "tau"), [(1, 400), (-20, 40), (10, 300)])
def test_noiseless_decay(step, tau):
    true = tau * np.log(abs(step) / 0.1)
    assert true <= steady_at(T, decay(step, tau), 0.1) <= max(1.35 * true, 610)


@pytest.mark.parametrize("slope", [1e-4, -3e-4, 0.01])
def test_a_ramp_is_never_steady(slope):
    assert steady_at(T, noisy(slope * T), 0.1) is None


def test_a_small_slow_step_is_not_taken_for_flat():
    times = np.arange(9000.0)
    assert steady_at(times, noisy(decay(0.3, 1800, times)), 0.1) > 1800 * np.log(3)


@pytest.mark.parametrize("period", [7, 45, 300, 1100, 4000])
@pytest.mark.parametrize("phase", [0, np.pi / 2])
def test_an_undeclared_sine_is_never_steady(period, phase):
    times = T[: max(900, period)]
    size = 0.5 if period < 2000 else 3.0  # the first peak of a slow and small sine cannot be told from settling
    assert steady_at(times, noisy(size * np.sin(2 * np.pi * times / period + phase)), 0.1) is None


def test_a_ripple_within_tolerance_is_steady():
    assert 920 < steady_at(T, noisy(decay(10, 200) + 0.05 * np.sin(T / 10)), 0.1) < 1600


def test_a_declared_cycle_may_have_any_shape_but_hides_no_drift():
    pulses = 3.0 * (T % 300 < 70)
    assert 850 < steady_at(T, noisy(decay(10, 200) + pulses), 0.1, settings(cycle=300)) < 1400
    assert steady_at(T, noisy(2e-4 * T + pulses), 0.1, settings(cycle=300)) is None


def test_a_peak_is_not_taken_for_the_end():
    signal = decay(2, 900) - decay(12, 60)
    assert steady_at(T, noisy(signal), 0.1) in (None, *range(2697, 3000))


def test_a_delayed_start_is_waited_out():
    assert steady_at(T, noisy(decay(5, 100, np.maximum(T - 250, 0))), 0.1) > 250 + 100 * np.log(50)


def test_lone_spikes_and_infinities_cost_little():
    values = noisy(decay(10, 200))
    clean = steady_at(T, values, 0.1)
    values[50::170] += 2000
    values[75::170] = np.inf
    assert steady_at(T, values, 0.1) == pytest.approx(clean, rel=0.05)


@pytest.mark.parametrize("interval", [0.1, 30, 120])
def test_other_sampling_rates(interval):
    times = np.arange(0, 1500 if interval < 1 else 8000, interval)
    assert 920 < steady_at(times, noisy(decay(10, 200, times)), 0.1) < (1250 if interval < 1 else 5000)


def test_a_long_gap_is_not_taken_for_quiet():
    times = np.concatenate([T[:100], 5000 + T])
    values = noisy(np.where(times < 100, 0, decay(5, 300, np.maximum(times - 5000, 0))))
    assert steady_at(times, values, 0.1) in (None, *range(5000 + 1174, 8000))


def test_it_waits_for_the_slowest_channel_and_names_it():
    seen = verdicts(noisy(np.column_stack([decay(20, 30), decay(1, 700), decay(-15, 50)])))
    assert (seen[900].channel, seen[900].steady) == (1, False)
    assert decay(1, 700)[900] <= seen[900].remaining < 1
    assert 700 * np.log(10) < [verdict.steady for verdict in seen].index(True) < 2550


def test_time_left_is_about_right_half_way():
    seen = verdicts(noisy(decay(10, 400)))
    end = [verdict.steady for verdict in seen].index(True)
    assert seen[end // 2].time_left == pytest.approx(end / 2, rel=0.25)
    assert seen[end].time_left == 0


def test_steady_is_withdrawn_when_the_signal_moves_again():
    seen = verdicts(noisy(decay(5, 50) + 0.01 * np.maximum(T - 2000, 0)))
    assert seen[1999].steady
    assert not any(verdict.steady for verdict in seen[2150:])


def wave():
    """Five couples down a tube: each sees the change later, wider and smaller than the last."""
    shapes = [(20, 100), (6, 250), (1.5, 450), (0.4, 700), (0.1, 1000)]
    return np.column_stack([-size / (1 + np.exp((T - middle) / (middle / 4))) for size, middle in shapes])


def test_coupled_channels_settle_sooner_after_a_wave():
    apart, coupled = (steady_at(T, noisy(wave()), 0.1, settings(coupled=flag)) for flag in (False, True))
    assert coupled < 0.85 * apart
    assert np.abs(wave()[int(apart)]).max() <= 0.1
    assert np.abs(wave()[int(coupled)]).max() <= 0.125  # the price: the last couples are slower than is assumed


def test_coupled_channels_do_not_hide_a_common_drift():
    signal = np.column_stack([decay(20, 60), *[0 * T] * 7]) + 2e-4 * T[:, None]
    with_pressure = np.column_stack([noisy(signal), np.full(len(T), 4e6)])
    assert steady_at(T, with_pressure, [0.1] * 8 + [2e4], settings(coupled=True)) is None


@pytest.mark.parametrize("coupled", [False, True])
def test_dead_and_patchy_channels_do_not_block(coupled):
    values = noisy(decay(10, 200)[:, None] + [0, 10, 20, 30])
    values[:, 0] = np.nan
    values[300:, 1] = np.nan
    values[T % 100 < 40, 2] = np.nan
    assert 920 < steady_at(T, values, 0.1, settings(coupled=coupled)) < 1300


def test_the_unit_and_the_clock_origin_do_not_matter():
    values = noisy(decay(10, 200))
    assert steady_at(T + 1.7e9, values * 1e4, 1e3) == steady_at(T, values, 0.1)


def test_memory_is_bounded():
    detector, sizes = make_detector(settings(), [0.1] * 4), []
    for time in np.concatenate([T[:1000], np.geomspace(1e3, 1e9, 50), np.full(300, 1e9)]):
        detector.update(time, np.full(4, 280.0))
        if time % 100 == 0:
            sizes.append(len(pickle.dumps(detector)))
    assert max(sizes) < 1.25 * sizes[0]
