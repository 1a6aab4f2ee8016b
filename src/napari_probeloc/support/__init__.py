"""This package holds what every other one needs: errors, progress, and careful reading and writing of files.

The small names that nearly every module uses are offered here, so that one line imports them.
"""

from .arrays import Floats, Floats32, Integers, Mask
from .errors import Cancelled, ProbelocError, Problems, WriteError, prefix_errors, problem, reading, suggestion
from .memory import LastValueCache
from .parallel import map_parallel, map_slabs
from .progress import Progress, Report, silent
from .words import format_count, format_list, format_offset
