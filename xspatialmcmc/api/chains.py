"""Where chains run: on the Dask client if there is one, in processes, or here."""

import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial

from tqdm import tqdm

from ..inference.chain import Chain, ChainState, Job, Record, advance
from .workers import cluster, cores_to_use, dask_client, is_a_worker, processes

_STRETCH_SECONDS, _LONGEST_STRETCH = 1.0, 60.0
_ITERATIONS_PER_STRETCH = 5  # each stretch starts by evaluating its state again
_SECONDS_TO_START_WORKERS = 2.0

Stretch = tuple[ChainState, list[Record]]

_worker_job: Job


def _receive_job(job: Job) -> None:
    global _worker_job
    _worker_job = job


def _advance_received(state: ChainState, seconds: float, threads: int) -> Stretch:
    return advance(_worker_job, state, seconds, threads)


class _Run:
    def __init__(
        self, job: Job, chains: list[Chain], bar: tqdm, seconds: float, on_progress: Callable[[], None]
    ) -> None:
        self.job, self.chains, self.bar, self.on_progress = job, chains, bar, on_progress
        self.stretch_seconds = min(max(_STRETCH_SECONDS, _ITERATIONS_PER_STRETCH * seconds), _LONGEST_STRETCH)

    def unfinished(self) -> list[int]:
        return [k for k, chain in enumerate(self.chains) if chain.state.iteration < self.job.iterations]

    def take(self, k: int, stretch: Stretch) -> None:
        """In one assignment, so that Ctrl-C cannot part a state from its draws."""
        before = self.chains[k]
        self.chains[k] = Chain(stretch[0], before.records + stretch[1])
        self.bar.update(stretch[0].iteration - before.state.iteration)
        self.on_progress()

    def here(self, threads: int) -> None:
        while unfinished := self.unfinished():
            for k in unfinished:
                self.take(k, advance(self.job, self.chains[k].state, self.stretch_seconds, threads))

    def elsewhere(self, submit: Callable[[ChainState, float], Future[Stretch]]) -> None:
        running = {submit(self.chains[k].state, self.stretch_seconds): k for k in self.unfinished()}
        while running:
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                k, stretch = running.pop(future), future.result()
                if stretch[0].iteration < self.job.iterations:
                    running[submit(stretch[0], self.stretch_seconds)] = k
                self.take(k, stretch)


def run_chains(
    job: Job,
    chains: list[Chain],
    seconds_per_iteration: float,
    progress: bool,
    on_progress: Callable[[], None],
) -> None:
    """Bring the chains in the list to their end. The guess at an iteration's time changes no draw."""
    total = len(chains) * job.iterations
    workers = min(len(chains), cores_to_use())
    done = sum(min(chain.state.iteration, job.iterations) for chain in chains)
    with tqdm(total=total, initial=done, desc="Sampling", smoothing=0.1, disable=not progress) as bar:
        run = _Run(job, chains, bar, seconds_per_iteration, on_progress)
        if not is_a_worker() and (client := dask_client()) is not None:
            # The job is the result of a task, not scattered data, so that it outlives a worker.
            shared = client.submit(partial(lambda job: job, job), key=f"chain-job-{uuid.uuid4().hex}")
            with cluster(client) as executor:
                run.elsewhere(lambda state, seconds: executor.submit(advance, shared, state, seconds))
        elif seconds_per_iteration * (total - done) * (1 - 1 / workers) > _SECONDS_TO_START_WORKERS:
            with processes(workers, partial(_receive_job, job)) as pool:
                run.elsewhere(
                    lambda state, seconds: pool.submit(
                        _advance_received, state, seconds, cores_to_use() // workers
                    )
                )
        else:
            run.here(cores_to_use())
