"""Finds a paper's experiments and runs them on all cores."""

import functools
import importlib
import importlib.util
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fixedpoint.trackers import CATALOGUE
from hil.errors import UsageError, suggestion
from hil.jobs.catalogue import load_tracker
from hil.listener import Listener
from hil.outputs import PathName
from hil.parallel import Pool
from hil.reproduction import folder
from hil.reproduction.result import Reproduction
from reference import Filter, Parameters
from reference.lab import Engine, Job, Plot, Result, Starter, Table

MOST_TRIALS = 1_000_000
_SEEDS = 1 << 32
# Experiments number their trials upwards from the seed. Spread out, seeds 0 and 1 share no signal.
_SEED_STRIDE = 0x9E3779B1


def papers() -> list[str]:
    """The trackers that come from a paper with experiments."""
    return [name for name in CATALOGUE if importlib.util.find_spec(f"reference.experiments.{name}")]


def reproduce(
    paper: str,
    output: PathName | None = None,
    *,
    trials: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    listener: Listener | None = None,
) -> Reproduction:
    """Run the experiments of `paper`, and write them into the folder `output` if one is given.

    The figures depend on `seed` and `trials`, not on `workers`.
    """
    if paper not in papers():
        raise UsageError(f"There is no paper {paper!r}. {suggestion(paper, papers())}")
    _check_whole("--seed", seed, 0, _SEEDS - 1)
    if trials is not None:
        _check_whole("--trials", trials, 2, MOST_TRIALS)
    if output is not None:
        folder.check(Path(output))
    experiments, listener = importlib.import_module(f"reference.experiments.{paper}"), listener or Listener()
    with Pool(workers) as pool:
        results = list(experiments.run(_Lab(seed * _SEED_STRIDE % _SEEDS, trials, pool, listener)))
    reproduction = Reproduction(
        paper,
        " ".join((experiments.__doc__ or paper).split("\n\n")[0].split()).rstrip("."),
        seed,
        trials,
        tuple(result for result in results if isinstance(result, Table)),
        tuple(result for result in results if isinstance(result, Plot)),
    )
    if output is not None:
        folder.write(Path(output), reproduction, listener)
    return reproduction


def _check_whole(option: str, value: object, low: int, high: int) -> None:
    if not (isinstance(value, numbers.Integral) and low <= int(value) <= high):
        raise UsageError(f"{option} must be a whole number from {low} to {high}, not {value}.")


def start_filter(name: str, engine: Engine, parameters: Parameters, seed: int) -> Filter:
    """The `Starter` that experiments are given."""
    tracker = load_tracker(name)
    if engine == "float":
        return tracker.twin.start(parameters, seed % _SEEDS)
    return tracker.configure(parameters, seed % _SEEDS).start()


@dataclass(frozen=True)
class _Lab:
    seed: int
    _trials: int | None
    _pool: Pool
    _listener: Listener

    def trials(self, default: int) -> int:
        return self._trials or default

    def map(self, label: str, work: Callable[[Starter, Job], Result], jobs: Sequence[Job]) -> list[Result]:
        progress = functools.partial(self._listener.progress, label)
        return self._pool.map(functools.partial(work, start_filter), jobs, progress)
