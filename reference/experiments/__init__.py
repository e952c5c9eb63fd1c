"""The papers' experiments: a module a paper, each with `run(lab) -> list[Table | Plot]`."""
