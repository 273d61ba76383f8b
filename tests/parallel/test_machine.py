import os
from threading import Barrier
from types import SimpleNamespace

import psutil
import pytest
from threadpoolctl import ThreadpoolController

from hsisr_cli.parallel import machine, threads

GB = 10**9
LAYOUTS = {
    "a container, version 2": ("0::/", {"memory.max": GB, "cpu.max": "300000 100000"}),
    "Slurm, which limits a group above ours": (
        "0::/slurm/job_7/step_0",
        {
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_7/memory.max": GB,
            "slurm/job_7/cpu.max": "300000 100000",
        },
    ),
    "version 1": (
        "7:memory:/job\n4:cpu,cpuacct:/job\n1:name=systemd:/",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/job/memory.limit_in_bytes": GB,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/job/cpu.cfs_quota_us": 300000,
            "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.fixture(autouse=True)
def _large_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=500 * GB))
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_MEM_PER_NODE", *machine.THREAD_VARIABLES):
        monkeypatch.delenv(name, raising=False)


def offered():
    return machine.available_cores(), machine.available_memory()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_control_groups_limits_bind(tmp_path, layout):
    assert offered() == (64, 500 * GB)
    own, files = LAYOUTS[layout]
    for name, content in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert offered() == (3, GB)


def test_slurms_variables_bind_where_it_sets_no_group(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "5")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2048")
    assert offered() == (5, 2**31)


def test_threads_are_used_under_a_blas_that_shows_no_pool(monkeypatch):
    monkeypatch.setattr(ThreadpoolController, "info", lambda self: [])
    monkeypatch.setattr(machine, "_thread_limit", None)
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "2")
    both = Barrier(2, timeout=30)
    assert sorted(threads.map_in_threads(lambda _: both.wait(), "ab")) == [0, 1]
