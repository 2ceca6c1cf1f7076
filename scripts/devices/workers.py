"""Processes that run jobs on one kind of device. JAX chooses its devices once, so each kind needs its own process."""

import faulthandler
import multiprocessing
import os
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from enum import Enum
from typing import TypeVar

import jax

import jaxcens as jc
from jaxcens.numerics.compiled import options

T = TypeVar("T")


class Side(Enum):
    DEFAULT = "the device that JAX chooses"
    CPU = "the CPU"
    IMITATED = "the accelerator's branch of the code, on CPU devices"


class Workers(ThreadPoolExecutor):
    """Each thread hands its jobs to a process of its own, so a job that crashes its process fails alone.

    The processes have no compilation cache. By default each has a CPU device for each core.
    """

    def __init__(self, side: Side, processes: int = 1, cpu_devices: int | None = None) -> None:
        super().__init__(processes)
        self.settings = side, processes, cpu_devices
        self.processes: dict[int, ProcessPoolExecutor] = {}

    def submit(self, function: Callable[..., T], /, *arguments: object) -> Future[T]:
        return super().submit(self._in_process, function, arguments)

    def _in_process(self, function: Callable[..., T], arguments: tuple[object, ...]) -> T:
        if (thread := threading.get_ident()) not in self.processes:
            self.processes[thread] = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start, self.settings)
        try:
            return self.processes[thread].submit(function, *arguments).result()
        except BrokenProcessPool:
            del self.processes[thread]
            raise ChildProcessError("its process crashed, or was killed for want of memory") from None

    def __exit__(self, *_: object) -> None:
        self.shutdown(cancel_futures=True)
        for process in self.processes.values():
            process.shutdown()


def _start(side: Side, processes: int, cpu_devices: int | None) -> None:
    faulthandler.enable()
    if side is not Side.DEFAULT:
        jax.config.update("jax_platforms", "cpu")
    if side is Side.IMITATED:
        options.on_cpu = lambda: False
    if processes > 1:  # otherwise the first would take most of a card's memory for itself
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jc.configure(devices=cpu_devices, cache=False)
    warnings.simplefilter("ignore", jc.FitWarning)
    warnings.simplefilter("ignore", jc.CautionWarning)
