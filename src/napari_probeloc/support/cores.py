"""This module counts the processor cores that this process may use."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

# Slurm, Grid Engine, PBS and LSF state a job's cores in these, whether or not they hold the job to them.
_ALLOTMENTS = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")
_CONTAINER_QUOTA = Path("/sys/fs/cgroup/cpu.max")  # the processor time that is allowed in a period, and that period


@cache
def count_cores() -> int:
    """Count the machine's cores, within the process's affinity, a container's quota and a cluster's allotment."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += [int(value) for name in _ALLOTMENTS if (value := os.environ.get(name, "")).isdecimal()]
    with suppress(OSError, ValueError):  # there is no such file, or the quota is "max"
        allowed, period = map(int, _CONTAINER_QUOTA.read_text().split())
        limits.append(math.ceil(allowed / period))
    return max(1, min(limits))
