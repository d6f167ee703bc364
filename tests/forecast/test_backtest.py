import json
import math

import pytest

from edgetwin import Synthetic, preset, simulate
from edgetwin.forecast.neural import SHIPPED
from edgetwin.lab.backtest import backtest, rolling_windows
from edgetwin.lab.perfect import Perfect
from tests.support import TINY, TINY_FLAGS, make_trace


def test_errors_worked_by_hand():
    # In slot 3, recent forecasts 2 for each of the next three slots, and 2, 4 and 0 come.
    counts = [1, 2, 3, 2, 4, 0, 1]
    trace = make_trace([("a", 0, 1, 0)], {(slot, "a"): count for slot, count in enumerate(counts)})
    contenders = {"oracle": lambda _: Perfect(trace, 6)}
    naive, oracle = backtest(trace, preset(period=3), contenders, [range(3, 6)])
    assert naive["forecasts"] == 3
    assert naive["absolute_error"] == pytest.approx(4 / 3)
    assert naive["deviance"] == pytest.approx(8 * math.log(2) / 3)
    assert (oracle["relative_absolute_error"], oracle["coverage"]) == (0, 1)
    assert naive["busy_coverage"] is None


def test_windows_are_whole_periods_that_cover_the_scored_part():
    def edges(count, from_slot, slots):
        windows = rolling_windows(Synthetic(), preset(), count, from_slot, slots)
        return [window.start for window in windows] + [windows[-1].stop]

    assert edges(3, None, 205) == [100, 130, 170, 205]
    assert edges(9, 0, 25) == [0, 10, 20, 25]


def test_the_transformer_beats_recent_and_earns_what_the_simulator_says(cli):
    flags = ["--forecaster", "transformer", "--from-slot", 40, "--slots", 160, "--windows", 2]
    naive, ours = json.loads(cli("backtest", *flags, "--json")[1])["results"]
    assert naive["relative_utility"] == naive["relative_deviance"] == 1
    assert ours["forecasts"] == naive["forecasts"]
    assert ours["relative_deviance"] < 0.5 and ours["relative_interval_score"] < 0.8
    assert ours["relative_utility"] > 1 and 0.8 < ours["busy_coverage"] < 0.93
    runs = [simulate(Synthetic(), from_slot=start, slots=start + 60) for start in (40, 100)]
    assert [window["utility"] for window in ours["windows"]] == [run.utility for run in runs]


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        ([], ["transformer", "lstm"]),
        (["--learn", "--set", "update_every=4", "--forecaster", "lstm,recent"], ["lstm"]),
        (["--train", "--steps", 2, "--forecaster", "transformer"], ["transformer"]),
        (["--model", SHIPPED / "lstm.safetensors"], [str(SHIPPED / "lstm.safetensors")]),
    ],
)
def test_the_table_has_a_row_for_each_forecaster(flags, names, cli):
    status, out, _ = cli("backtest", TINY, *TINY_FLAGS, "--windows", 1, *flags)
    assert status == 0
    assert [line.split()[0] for line in out.splitlines()[1:-1]] == ["recent", *names]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--level", 80], "between 0 and 1"),
        (["--horizon", 10**9], "at most 1,000"),
        (["--from-slot", 4], "multiple of period"),
        (["--policy", "dt-oca-pp"], "knows the future"),
        (["--forecaster", "gru"], "unknown forecaster"),
        (["--train", "--model", "file"], "leave out --model"),
    ],
)
def test_bad_options_are_named(flags, cause, cli):
    status, _, errors = cli("backtest", TINY, *TINY_FLAGS, *flags)
    assert status == 2 and cause in errors


def test_simulate_notes_what_is_odd_about_a_trace_on_standard_error(cli):
    status, out, errors = cli("simulate", TINY, *TINY_FLAGS, "--set", "capacity=1", "--json")
    assert status == 0 and json.loads(out)["results"] and "larger than" in errors
