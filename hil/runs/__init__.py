"""The main calls, each from a job to its result and files: `track`, `verify` and `acquire`."""
