"""The two long phases of a fit, with their progress bars and the checkpoint that keeps both."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from tqdm import tqdm

from ..inference.chain import Chain, Inference
from ..inference.rounds import Rounds
from ..results.checkpoint import Checkpoint
from ..results.checkpoint_format import Saved
from .chains import run_chains


@dataclass(frozen=True, eq=False)
class Run:
    checkpoint: Checkpoint | None
    progress: bool

    def say(self, text: str) -> None:
        if self.progress:
            print(text, file=sys.stderr)

    def resumed(self, seed: int | None) -> Saved | None:
        return self.checkpoint.read(seed) if self.checkpoint else None

    def _keep(self, saved: Saved, now: bool = False) -> None:
        if self.checkpoint:
            self.checkpoint.write(saved, now=now)

    @contextmanager
    def rounds(self, saved: Saved) -> Iterator[Rounds]:
        """For the search of the modes. The bar may end early, as most searches need fewer rounds than they may take."""
        results = dict(saved.rounds)
        style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, at most about {remaining} to go"
        with tqdm(
            total=1.0, desc="Fitting", bar_format=style, smoothing=0, delay=1, disable=not self.progress
        ) as bar:

            def report(done: float) -> None:
                bar.update(min(done, 1 - bar.n))
                self._keep(replace(saved, rounds=results))

            try:
                yield Rounds(results, report)
            except KeyboardInterrupt:
                self._keep(replace(saved, rounds=results), now=True)
                raise
            bar.update(1 - bar.n)

    def sample(self, saved: Saved, inference: Inference, seconds: float) -> tuple[Saved, list[Chain]]:
        """The state to go on from, and the chains cut to equal lengths, which Ctrl-C may leave short."""
        chains = list(saved.chains)
        saved = replace(saved, chains=chains)  # The list follows the chains as they advance.
        self._keep(saved, now=True)
        try:
            run_chains(inference, chains, seconds, self.progress and seconds > 0, lambda: self._keep(saved))
        except BaseException as error:
            if not isinstance(error, OSError):
                self._keep(saved, now=True)
            # numba reports Ctrl-C in compiled code as the cause of a SystemError.
            stopped = any(isinstance(cause, KeyboardInterrupt) for cause in (error, error.__cause__))
            if not stopped or not any(chain.kept for chain in chains):
                raise
        else:
            self._keep(saved, now=True)
        begun = [chain for chain in chains if chain.kept]
        count = min(inference.attributes["draws"], *(len(chain.kept) for chain in begun))
        return saved, [Chain(chain.progress, chain.kept[:count]) for chain in begun]
