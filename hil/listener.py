"""What a job has to say while it runs."""


class Listener:
    """Hears a job's estimates, warnings and progress. This one ignores them: override what you want."""

    def note(self, text: str) -> None:
        """Something worth knowing, such as what was estimated from a recording."""

    def warn(self, text: str) -> None:
        """Something that may make the result wrong."""

    def progress(self, label: str, done: int, total: int | None) -> None:
        """The stage `label` has got to `done` of `total`. `total` is None where it is not known."""
