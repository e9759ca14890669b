"""Import the workers' modules once, while the driver starts, and fork the workers from that."""

import multiprocessing
import os
import signal
import sys

START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"
ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def use_one_thread() -> None:
    """Keep BLAS to one thread, here and in children. It acts only before NumPy is imported."""
    os.environ.update(dict.fromkeys(ONE_THREAD, "1"))


def preload_workers() -> None:
    """For the command, before its own heavy imports. This starts no worker and opens no port."""
    use_one_thread()
    if START_METHOD != "forkserver":
        return
    from multiprocessing import forkserver

    multiprocessing.set_forkserver_preload(["ensemble_inv.engine.warm", "scipy.linalg"])
    # An ignored signal stays ignored in children: Ctrl-C is for the driver alone.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        forkserver.ensure_running()
    finally:
        signal.signal(signal.SIGINT, handler)
