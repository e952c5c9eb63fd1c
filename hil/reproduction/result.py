"""What `reproduce` returns."""

from dataclasses import asdict, dataclass
from typing import Any

from reference.lab import Plot, Table


@dataclass(frozen=True)
class Reproduction:
    """What a paper's experiments gave."""

    paper: str
    title: str
    seed: int
    trials: int | None  # as asked for; None leaves each experiment its own number
    tables: tuple[Table, ...]
    plots: tuple[Plot, ...]

    def as_json(self) -> dict[str, Any]:
        """What `--json` holds."""
        return asdict(self)

    def command(self) -> str:
        """The command line that gives these figures."""
        trials = "" if self.trials is None else f" --trials {self.trials}"
        return f"bittrue reproduce {self.paper} --seed {self.seed}{trials}"
