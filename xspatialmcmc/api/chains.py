"""Where chains run: on the Dask client if there is one, in processes, or here."""

import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial

from tqdm import tqdm

from ..inference.chain import Chain, Inference, Progress, Segment, advance
from .workers import cluster, cores_to_use, dask_client, is_a_worker, processes

_SEGMENT_SECONDS, _LONGEST_SEGMENT = 1.0, 60.0
_ITERATIONS_PER_SEGMENT = 5  # each segment starts by evaluating its progress again
_SECONDS_TO_START_WORKERS = 10.0


_received: Inference


def _receive(inference: Inference) -> None:
    global _received
    _received = inference


def _advance_received(progress: Progress, seconds: float, threads: int) -> Segment:
    return advance(_received, progress, seconds, threads)


class _Run:
    def __init__(
        self,
        inference: Inference,
        chains: list[Chain],
        bar: tqdm,
        seconds: float,
        on_progress: Callable[[], None],
    ) -> None:
        self.inference, self.chains, self.bar, self.on_progress = inference, chains, bar, on_progress
        self.segment_seconds = min(max(_SEGMENT_SECONDS, _ITERATIONS_PER_SEGMENT * seconds), _LONGEST_SEGMENT)

    def unfinished(self) -> list[int]:
        return [
            k for k, chain in enumerate(self.chains) if chain.progress.iteration < self.inference.iterations
        ]

    def take(self, k: int, segment: Segment) -> None:
        """In one assignment, so that Ctrl-C cannot part a chain's progress from its draws."""
        before = self.chains[k]
        self.chains[k] = Chain(segment[0], before.kept + segment[1])
        self.bar.update(segment[0].iteration - before.progress.iteration)
        self.on_progress()

    def here(self, threads: int) -> None:
        while unfinished := self.unfinished():
            for k in unfinished:
                self.take(k, advance(self.inference, self.chains[k].progress, self.segment_seconds, threads))

    def elsewhere(self, submit: Callable[[Progress, float], Future[Segment]]) -> None:
        running = {submit(self.chains[k].progress, self.segment_seconds): k for k in self.unfinished()}
        while running:
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                k, segment = running.pop(future), future.result()
                if segment[0].iteration < self.inference.iterations:
                    running[submit(segment[0], self.segment_seconds)] = k
                self.take(k, segment)


def run_chains(
    inference: Inference,
    chains: list[Chain],
    seconds_per_iteration: float,
    show: bool,
    on_progress: Callable[[], None],
) -> None:
    """Bring the chains in the list to their end. The estimate of an iteration's time changes no draw."""
    total = len(chains) * inference.iterations
    workers = min(len(chains), cores_to_use())
    done = sum(min(chain.progress.iteration, inference.iterations) for chain in chains)
    with tqdm(total=total, initial=done, desc="Sampling", smoothing=0.1, disable=not show) as bar:
        run = _Run(inference, chains, bar, seconds_per_iteration, on_progress)
        if not is_a_worker() and (client := dask_client()) is not None:
            # The inference is the result of a task, not scattered data, so that it outlives a worker.
            shared = client.submit(
                partial(lambda inference: inference, inference), key=f"chain-inference-{uuid.uuid4().hex}"
            )
            with cluster(client) as executor:
                run.elsewhere(lambda progress, seconds: executor.submit(advance, shared, progress, seconds))
        elif seconds_per_iteration * (total - done) * (1 - 1 / workers) > _SECONDS_TO_START_WORKERS:
            with processes(workers, partial(_receive, inference)) as pool:
                run.elsewhere(
                    lambda progress, seconds: pool.submit(
                        _advance_received, progress, seconds, cores_to_use() // workers
                    )
                )
        else:
            run.here(cores_to_use())
