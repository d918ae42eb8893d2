"""Process-wide settings for the command and its workers. Importing the library never applies them."""

import os

from threadpoolctl import threadpool_limits


def use_one_core() -> None:
    """For a process that fits one channel at a time. The fit's arrays are too small to gain from threads."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the libraries that are not loaded yet
    threadpool_limits(1)
