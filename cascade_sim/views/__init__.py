"""Plots, notebook displays and the HTML report."""
