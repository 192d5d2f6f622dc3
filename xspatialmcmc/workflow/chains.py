"""Where chains run: on the Dask client if there is one, in processes, or here."""

import multiprocessing
import sys
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask.system
import loky
from tqdm import tqdm

from ..sampling.chain import ChainState, Job, Record, advance, new_chain

_STRETCH_SECONDS = 1.0
_ITERATIONS_PER_STRETCH = 5  # each stretch starts by evaluating its state again
_SECONDS_TO_START_WORKERS = 2.0
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
# glibc would hand each large temporary array back to the system, and fault its pages in again for the next.
_KEEP_MEMORY = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(2**30))

Stretch = tuple[ChainState, list[Record]]
Submit = Callable[[ChainState, float], Future[Stretch]]


@dataclass(eq=False)
class Chain:
    state: ChainState
    records: list[Record] = field(default_factory=list)


_worker_job: Job


def _receive_job(job: Job) -> None:
    global _worker_job
    _worker_job = job


def _advance_received(state: ChainState, seconds: float, threads: int) -> Stretch:
    return advance(_worker_job, state, seconds, threads)


@contextmanager
def _in_processes(job: Job, workers: int) -> Iterator[Submit]:
    # loky's workers do not import __main__, so scripts need no guard.
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_receive_job, initargs=(job,), env=_ONE_THREAD | _KEEP_MEMORY
    )
    try:
        yield partial(pool.submit, _advance_received, threads=dask.system.CPU_COUNT // workers)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


@contextmanager
def _on_cluster(job: Job, client: Any) -> Iterator[Submit]:
    # The job is the result of a task, not scattered data, so that it outlives a worker.
    shared = client.submit(partial(lambda job: job, job), key=f"chain-job-{uuid.uuid4().hex}")
    with client.get_executor(pure=False) as executor:
        yield partial(executor.submit, advance, shared)


def dask_client() -> Any:
    distributed = sys.modules.get("distributed")
    try:
        return None if distributed is None else distributed.default_client()
    except ValueError:
        return None


def _is_a_worker() -> bool:
    """Whoever started this process has shared out the cores already."""
    distributed = sys.modules.get("distributed")
    in_task = distributed is not None and hasattr(distributed.worker.thread_state, "execution_state")
    return in_task or multiprocessing.parent_process() is not None


def cores_to_use() -> int:
    return 1 if _is_a_worker() else dask.system.CPU_COUNT


class _Run:
    def __init__(self, job: Job, chains: list[Chain], bar: tqdm, seconds_per_iteration: float) -> None:
        self.job, self.chains, self.bar = job, chains, bar
        self.stretch_seconds = max(_STRETCH_SECONDS, _ITERATIONS_PER_STRETCH * seconds_per_iteration)

    def unfinished(self) -> list[Chain]:
        return [chain for chain in self.chains if chain.state.iteration < self.job.iterations]

    def take(self, chain: Chain, stretch: Stretch) -> None:
        self.bar.update(stretch[0].iteration - chain.state.iteration)
        chain.state = stretch[0]
        chain.records += stretch[1]

    def here(self, threads: int) -> None:
        while unfinished := self.unfinished():
            self.take(unfinished[0], advance(self.job, unfinished[0].state, self.stretch_seconds, threads))

    def elsewhere(self, submit: Submit) -> None:
        running = {submit(chain.state, self.stretch_seconds): chain for chain in self.unfinished()}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                chain = running.pop(future)
                self.take(chain, future.result())
                if chain in self.unfinished():
                    running[submit(chain.state, self.stretch_seconds)] = chain


def run_chains(job: Job, count: int, seed: int, seconds_per_iteration: float, progress: bool) -> list[Chain]:
    """The guess at an iteration's time decides only where chains run, which changes no draw."""
    chains = [Chain(new_chain(seed, number)) for number in range(count)]
    workers = min(count, cores_to_use())
    with tqdm(total=count * job.iterations, desc="Sampling", smoothing=0.1, disable=not progress) as bar:
        run = _Run(job, chains, bar, seconds_per_iteration)
        if not _is_a_worker() and (client := dask_client()) is not None:
            with _on_cluster(job, client) as submit:
                run.elsewhere(submit)
        elif seconds_per_iteration * job.iterations * count * (1 - 1 / workers) > _SECONDS_TO_START_WORKERS:
            with _in_processes(job, workers) as submit:
                run.elsewhere(submit)
        else:
            run.here(cores_to_use())
    return chains
