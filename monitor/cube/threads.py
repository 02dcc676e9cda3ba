"""Compute cells on several cores. Threads are enough, because the kernels release the GIL."""

import multiprocessing
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral

from monitor.cube.cells import Span, compute_cells
from monitor.cube.schema import Cells
from monitor.errors import InputError

# In days. Shorter parts repeat more set-up, and longer ones leave threads idle at the end.
LONGEST_PART = 4096
SHORTEST_PART = 256


def choose_threads(workers: int | None) -> int:
    """Return `workers`, or by default all cores. In another library's worker, it is one core.

    Such a worker, as Dask's are, is a thread or a child process, and its siblings use the other
    cores.
    """
    if workers is not None:
        if not isinstance(workers, Integral) or workers < 1:
            raise InputError(f"workers must be a whole number of at least 1, not {workers!r}")
        return int(workers)
    if (
        threading.current_thread() is not threading.main_thread()
        or multiprocessing.parent_process()
    ):
        return 1
    from dask.system import CPU_COUNT  # Unlike os.cpu_count, it knows of a container's limit.

    return CPU_COUNT


def compute_spans(
    spans: Sequence[tuple[int, Span]], threads: int
) -> Iterator[tuple[int, Span, Cells]]:
    """Yield each span with its row and its cells, in order. A long one may come in parts."""
    days = sum(span.count for _, span in spans)
    if threads == 1 or days < 2 * SHORTEST_PART:
        yield from ((row, span, compute_cells(span)) for row, span in spans)
        return
    longest = min(LONGEST_PART, max(SHORTEST_PART, -(-days // (2 * threads))))
    parts = [(row, part) for row, span in spans for part in span.split(longest)]
    with ThreadPoolExecutor(threads, "fit") as pool:
        computed = pool.map(compute_cells, (part for _, part in parts))
        yield from ((row, part, cells) for (row, part), cells in zip(parts, computed, strict=True))
