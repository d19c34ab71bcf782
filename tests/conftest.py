import signal

import pytest


@pytest.fixture(autouse=True)
def ctrl_c_as_it_was():
    """A run that is started through the command line's `main` ignores Ctrl-C until its process ends."""
    before = signal.getsignal(signal.SIGINT)
    yield
    if signal.getsignal(signal.SIGINT) is not before:
        signal.signal(signal.SIGINT, before)


@pytest.fixture
def make_run(tmp_path):
    from written_runs import Run

    runs = []

    def make(**meta):
        runs.append(Run(tmp_path / f"run{len(runs)}", **meta))
        return runs[-1]

    yield make
    for run in runs:
        run.store.close()


@pytest.fixture
def run(make_run):
    return make_run()
