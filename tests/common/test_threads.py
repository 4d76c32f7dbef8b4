"""The default number of threads."""

import os

import pytest

from pyspam._common import threads
from pyspam._common.quota import cpu_quota


@pytest.mark.parametrize(
    ("environment", "quota", "expected"),
    [
        ({}, None, 16),
        ({}, 3, 3),
        ({"OMP_NUM_THREADS": "4"}, None, 4),
        ({"OMP_NUM_THREADS": " 4,2"}, 8, 4),
        ({"NUMBA_NUM_THREADS": "5"}, None, 5),
        ({"OMP_NUM_THREADS": "6", "NUMBA_NUM_THREADS": "2"}, 3, 2),
        ({"OMP_NUM_THREADS": "64"}, None, 16),
        ({"OMP_NUM_THREADS": "0", "NUMBA_NUM_THREADS": "many"}, None, 16),
    ],
)
def test_the_tightest_limit_sets_the_default(monkeypatch, environment, quota, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: quota)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert threads.available_cores() == expected


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/", {"cpu.max": "max 100000\n"}, None),
        ("0::/", {"cpu.max": ""}, None),
        ("0::/pod/job", {"pod/cpu.max": "200000 100000", "pod/job/cpu.max": "400000 100000"}, 2),
        ("5:memory:/\n4:cpu,cpuacct:/job", version_1("cpu/job", 400000), 4),
        ("4:cpu,cpuacct:/docker/name-on-the-host", version_1("cpu", 200000), 2),
        ("4:cpu:/", version_1("cpu", -1), None),
        ("4:cpuset:/job", version_1("cpu/job", 200000), None),
        (None, {}, None),
    ],
)
def test_the_quota_is_read_from_the_control_groups(tmp_path, membership, files, expected):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    if membership is not None:
        contents["proc/self/cgroup"] = membership
    for name, text in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == expected
