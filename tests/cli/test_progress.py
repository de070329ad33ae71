import re
import time

import pytest

from hetnet_sim.cli import progress
from hetnet_sim.scenario import duration
from tests.support import scenario, wait_for


def test_a_log_gets_lines_while_no_slot_ends(capsys, monkeypatch):
    monkeypatch.setattr(progress, "FIRST_S", 0.01)
    monkeypatch.setattr(progress, "SHORTEST_GAP_S", 0.01)
    seen = []

    def shown(text):
        seen.append(capsys.readouterr().err)
        return "".join(seen).count(text) >= 2

    with progress.progress_bar() as update:
        wait_for(lambda: shown("Starting, "))
        update(1, 2000)
        wait_for(lambda: shown("1 of 2,000 slots, "))


def test_the_time_left_follows_the_pace_since_the_first_report(monkeypatch):
    clock = iter([0, 60, 70, 80, 81])
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    pace = progress.Pace()
    pace.update(10, 1010)  # after a minute of compiling
    pace.update(110, 1010)
    assert str(pace) == "110 of 1,010 slots, about 90 s left"
    pace.update(5, 1010)
    assert str(pace) == "5 of 1,010 slots, 81 s so far"


@pytest.mark.parametrize(
    "more",
    [
        {"run.slots": 2000},
        {"saps.count": 60},
        {"users.per_sap": 10},
        {"traffic.hold_slots": 1},
        {"service.model": "elastic"},
        {"run.policies": ["alg2", "wmmse"]},
    ],
)
def test_more_work_is_estimated_to_take_longer(more):
    def work(*settings):
        made = scenario({"run.policies": ["alg2"], "run.slots": 1000}, *settings)
        return duration.work_s(made, made.saps.count, made.saps.count * made.users.per_sap)

    assert work(more) > 1.3 * work()


def test_check_gives_the_estimate(call):
    assert re.search(r"run time: [\d,]+ (min|h) ", call("check", "paper-large", "--slots", "1e6"))
    assert "Policies: sus, alg2(margin_db=1)." in call(
        "check", "quickstart", "--policy", "sus,alg2(margin_db=1)"
    )
    assert "your own policy" in call("check", "quickstart", "--policy", "mine:Rota", status=2)
