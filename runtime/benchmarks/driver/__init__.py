"""Runs the workers and the preloaded programs, and reports their ratios."""
