"""The `bittrue` command. Nothing heavy is imported until a command runs."""

from hil.cli.app import app, main

__all__ = ["app", "main"]
