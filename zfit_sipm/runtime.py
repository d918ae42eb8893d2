"""Process-wide settings for the command and its workers. Importing the library never applies them."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from threadpoolctl import threadpool_limits


@contextmanager
def _without_stderr() -> Iterator[None]:
    sys.stderr.flush()
    saved, null = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(null)


@cache
def use_one_core() -> None:
    """Load TensorFlow without its start-up messages, for a process that fits one channel at a time.

    The fit's arrays are too small to gain from threads or a GPU.
    """
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    with _without_stderr():
        import tensorflow as tf

        with suppress(RuntimeError):  # TensorFlow is already running, and keeps its settings
            tf.config.set_visible_devices([], "GPU")
            tf.config.threading.set_intra_op_parallelism_threads(1)
            tf.config.threading.set_inter_op_parallelism_threads(1)
        tf.zeros(1)
    tf.get_logger().setLevel("ERROR")
    threadpool_limits(1)
