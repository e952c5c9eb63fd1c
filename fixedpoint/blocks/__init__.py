"""Blocks: trackers whose output is a signal. Call one to set its parameters. See docs/blocks.md."""

# Each name is a module here that holds a `Tracker` of the same name.

__all__: list[str] = []
