"""What this machine has to spare."""

import os
from pathlib import Path


def local_cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_memory() -> float:
    """Bytes that are available, within the container's limit if there is one."""
    import psutil  # every command imports this module, and few need that

    free = float(psutil.virtual_memory().available)
    try:
        return min(free, float(Path("/sys/fs/cgroup/memory.max").read_bytes()))
    except (OSError, ValueError):
        return free
