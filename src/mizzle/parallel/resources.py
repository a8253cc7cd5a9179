"""The cores and the memory that this process may use, whatever the machine has."""

import math
import os
import resource
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path


def _group_limits(controller: str, names: Sequence[str], top: Path) -> Iterator[list[str]]:
    """The words in these files, of our control group and of each above it. Version 2 names no controllers."""
    listing = top / "proc/self/cgroup"
    for line in listing.read_text().splitlines() if os.access(listing, os.R_OK) else ():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            for level in (Path(group), *Path(group).parents):
                paths = (top / "sys/fs/cgroup" / controllers / level.relative_to("/") / name for name in names)
                yield [word for path in paths if os.access(path, os.R_OK) for word in path.read_text().split()]


def node_memory(top: Path = Path("/")) -> int:
    """Bytes for all of the job's processes on this node."""
    groups = _group_limits("memory", ("memory.max", "memory.limit_in_bytes"), top)
    limits = [int(word) for words in groups for word in words if word.isdigit()]
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *limits])


def process_memory() -> float:
    """Bytes that `ulimit -v` and `ulimit -d` leave to this process."""
    usage = Path("/proc/self/statm")
    pages = usage.read_text().split() if usage.exists() else ["0"] * 6
    limits = (
        (resource.getrlimit(kind)[0], int(pages[at]))
        for kind, at in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5))
    )
    left = [limit - used * resource.getpagesize() for limit, used in limits if limit != resource.RLIM_INFINITY]
    return max(0.0, min(left, default=math.inf))


def core_mask() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def core_share(own: Collection[int], masks: Sequence[Collection[int]], top: Path = Path("/")) -> float:
    """The cores of a rank, given the masks of all ranks on its node: each core is split among those who may use it."""
    users = Counter(core for mask in masks for core in mask)
    groups = _group_limits("cpu", ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"), top)
    quotas = [int(words[0]) / int(words[1]) / len(masks) for words in groups if words and words[0].isdigit()]
    return round(min([sum(1.0 / users[core] for core in own), *quotas]), 6)


def available_cores() -> int:
    """Of a process that runs alone."""
    return max(1, int(core_share(core_mask(), [core_mask()])))
