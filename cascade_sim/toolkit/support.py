"""Errors, files, workers and progress, and what an optimiser returns."""

from cascade_sim.errors import CaseWarning, InputError, Place, Problem, counted, dotted, listed, suggestion
from cascade_sim.formats.arguments import DurationLike, InstantLike, PathLike, SeriesLike, Workers
from cascade_sim.formats.atomic import replacing, write_text
from cascade_sim.formats.results import open_netcdf
from cascade_sim.formats.schedule_dataset import as_dataset
from cascade_sim.formats.series import SeriesFiles
from cascade_sim.formats.text import read_text
from cascade_sim.planning.optimising import Plan
from cascade_sim.planning.workers import answers, executor_for
from cascade_sim.plugins import Proposal
from cascade_sim.progress import progress
from cascade_sim.version import __version__
