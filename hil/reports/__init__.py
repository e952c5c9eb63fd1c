"""Plots, and a verification's summary, HTML page and JUnit file."""
