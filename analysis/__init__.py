"""Work on recordings, with the pipeline objects that run live."""

from affectloop.analysis.readings import analyze

__all__ = ["analyze"]
