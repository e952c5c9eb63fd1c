"""Whole receivers, from the samples of a converter to the answer. Their stages bring the float filters."""
