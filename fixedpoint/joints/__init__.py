"""Joins kernels into one `init` and `step`: the stages of a chain, and the collecting of frames."""
