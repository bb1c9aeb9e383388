"""Marking the notebooks that students hand in."""
