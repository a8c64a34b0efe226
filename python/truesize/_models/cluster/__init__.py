"""Least squares with clustered errors or absorbed effects."""

from .fit import ClusterFit, cluster_fit
from .model import CLUSTERED
