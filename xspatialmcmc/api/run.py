"""The two long phases of a fit, with their progress bars and the checkpoint that keeps both."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tqdm import tqdm

from ..inference.chain import Chain, Inference
from ..inference.search import Rounds
from ..results.checkpoint import Checkpoint
from ..results.checkpoint_format import Saved
from .chains import run_chains


@dataclass(eq=False)
class Run:
    saved: Saved
    checkpoint: Checkpoint | None
    progress: bool

    def keep(self, now: bool = False) -> None:
        if self.checkpoint:
            self.checkpoint.write(self.saved, now=now)

    @contextmanager
    def rounds(self) -> Iterator[Rounds]:
        """For the search of the modes. The bar may end early, as most searches need fewer rounds than they may take."""
        style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, at most about {remaining} to go"
        with tqdm(
            total=1.0, desc="Fitting", bar_format=style, smoothing=0, delay=1, disable=not self.progress
        ) as bar:

            def report(done: float) -> None:
                bar.update(min(done, 1 - bar.n))
                self.keep()

            try:
                yield Rounds(self.saved.rounds, report)
            except KeyboardInterrupt:
                self.keep(now=True)
                raise
            bar.update(1 - bar.n)

    def sample(self, inference: Inference, seconds: float) -> list[Chain]:
        """The chains, cut to equal lengths, which Ctrl-C may leave short."""
        chains = self.saved.chains
        self.keep(now=True)
        try:
            run_chains(inference, chains, seconds, self.progress and seconds > 0, self.keep)
        except BaseException as error:
            if not isinstance(error, OSError):
                self.keep(now=True)
            # numba reports Ctrl-C in compiled code as the cause of a SystemError.
            stopped = any(isinstance(cause, KeyboardInterrupt) for cause in (error, error.__cause__))
            if not stopped or not any(chain.kept for chain in chains):
                raise
        else:
            self.keep(now=True)
        begun = [chain for chain in chains if chain.kept]
        count = min(inference.attributes["draws"], *(len(chain.kept) for chain in begun))
        return [Chain(chain.progress, chain.kept[:count]) for chain in begun]
