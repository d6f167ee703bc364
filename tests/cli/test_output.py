from edgetwin_services.cli import output
from tests.support import TINY, TINY_FLAGS, edgetwin


def test_a_slow_start_does_not_count_towards_the_time_left(monkeypatch, capsys):
    clock = {"now": 0.0}
    monkeypatch.setattr(output.time, "monotonic", lambda: clock["now"])
    progress = output.Progress("dt-oca", "slots")
    for clock["now"], done in [(60.0, 10), (64.0, 210)]:
        progress(done, 1_010)
    assert capsys.readouterr().err.splitlines() == [
        "dt-oca: 10 of 1,010 slots",
        "dt-oca: 210 of 1,010 slots, about 16 s left",
    ]


def test_a_loss_from_negative_fees_is_explained():
    run = ["simulate", TINY, *TINY_FLAGS, "--policy=fifo,dt-oca-pp"]
    assert "less than zero" not in edgetwin(*run).stdout
    assert "less than zero for fifo:" in edgetwin(*run, "--set=aoi_weight=20").stdout
