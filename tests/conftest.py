import gc
import os
import sys

import pytest

# Small matrices gain nothing from threads, and parallel test processes would fight over cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
gc.set_threshold(50_000, 20, 20)  # a pass over all that Numba holds takes longer than most tests


@pytest.fixture(autouse=True)
def no_power_cuts(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda handle: None)


@pytest.fixture(autouse=True)
def piped(monkeypatch):
    """Parallel test processes are given a width, to which output would be wrapped."""
    monkeypatch.delenv("COLUMNS", raising=False)


@pytest.fixture
def call(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty directory. Returns stdout or, on failure, stderr."""
    from hetnet_sim.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def command(*words, status=0):
        with pytest.raises(SystemExit) as ended:
            main([*map(str, words)])
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed.err + printed.out * (status == 1) if status else printed.out

    yield command
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]
