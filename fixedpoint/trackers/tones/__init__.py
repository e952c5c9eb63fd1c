"""What the fixed-point trackers of one wandering tone share: `harmonic`, `chirp` and `carrier`."""
