"""The CPU time that Linux grants a container, which may be far less than the cores that it sees."""

import math
from functools import cache
from pathlib import Path


@cache  # every fit asks, and reading the files would slow the smallest
def cpu_quota(root: Path = Path("/")) -> int | None:
    """Return the quota in cores, rounded up, or None if there is none.

    A quota belongs to a control group (cgroup), and also binds the groups below it.
    """
    quotas = [_read_quota(folder) for folder in _cgroup_folders(root)]
    return min((quota for quota in quotas if quota is not None), default=None)


def _cgroup_folders(root: Path) -> list[Path]:
    """Return the folders of this process's groups for the CPU, and of all groups above them."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return []
    folders = []
    for line in lines:
        # A line is "number:controllers:group". Version 2 names no controllers.
        controllers, _, group_name = line.partition(":")[2].partition(":")
        if not controllers:
            mount = root / "sys/fs/cgroup"
        elif "cpu" in controllers.split(","):
            mount = root / "sys/fs/cgroup/cpu"
        else:
            continue
        # A container may see the host's name for its group, while the group is the mount itself.
        group = Path(group_name.lstrip("/"))
        folders += [mount / each for each in (group, *group.parents)]
    return folders


def _read_quota(folder: Path) -> int | None:
    """Return one group's quota: the microseconds that it may run in each period of so many."""
    try:
        if (folder / "cpu.max").exists():
            allowed, period = (folder / "cpu.max").read_text().split()
        else:
            allowed = (folder / "cpu.cfs_quota_us").read_text()
            period = (folder / "cpu.cfs_period_us").read_text()
        cores = int(allowed) / int(period)
    except (OSError, ValueError, ZeroDivisionError):  # version 2 writes "max" for no quota
        return None
    return math.ceil(cores) if cores > 0 else None  # version 1 writes -1
