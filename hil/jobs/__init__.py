"""What to run: a tracker from the catalogue or a user's file, its settings, and its signal."""
