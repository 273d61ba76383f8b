import compileall
import gc
import os
import signal

import pytest
from hypothesis import settings
from PIL import Image

from hsisr_cli.cli import stop_blas_spinning
from hsisr_cli.parallel.machine import keep_freed_memory
from tests.mirror import serving

# The test processes already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# As the command does for itself.
stop_blas_spinning()
keep_freed_memory()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # A background job ignores Ctrl-C and passes that on, so the tests of Ctrl-C would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if not hasattr(config, "workerinput"):
        # Even where Python writes no bytecode, the commands that tests start need not compile.
        compileall.compile_dir(config.rootpath / "hsisr_cli", quiet=2)


def pytest_collection_finish():
    # The libraries and the collected tests stay to the end, so no collection need visit them.
    gc.freeze()


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving() as mirror:
        yield mirror


@pytest.fixture
def in_this_process(monkeypatch):
    """For speed, a benchmark's methods get no process of their own."""
    from hsisr_cli.benchmarking import isolation, runner

    monkeypatch.setattr(
        runner, "fuse_in_isolation", lambda request, _: isolation.fuse_here(request)
    )


@pytest.fixture
def undrawn_figures(monkeypatch):
    """For tests that look at no picture: figures are built, but each is saved as one pixel."""
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig",
        lambda figure, file, **keywords: Image.new("RGB", (1, 1)).save(file, keywords["format"]),
    )
