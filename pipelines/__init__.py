"""Pipelines turn chunks of samples into readings."""

from affectloop.pipelines.base import Measure, Pipeline, create
from affectloop.pipelines.profile import Profile
from affectloop.pipelines.windowed import WindowedPipeline, WindowSettings

__all__ = ["Measure", "Pipeline", "Profile", "WindowSettings", "WindowedPipeline", "create"]
