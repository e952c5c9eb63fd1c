"""The float64 trackers, a module or sub-package each."""
