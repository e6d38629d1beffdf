"""Judging a run: constraints and a run in, findings and value out."""
