"""The shipped fixed-point trackers."""

# Each name is a module or sub-package here with `METHODS: dict[str, Tracker]`; the first is the default.
CATALOGUE = (
    "jump",
    "hop",
    "harmonic",
    "chirp",
    "carrier",
    "timing",
    "gps",
    "receiver",
)
