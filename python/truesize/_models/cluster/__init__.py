"""Least squares with clustered errors or absorbed effects, and the parts that `iv` shares."""

from .diagnostics import run_checks, scenarios
from .fit import ClusterFit, cluster_fit
from .laws import Laws
from .model import CLUSTERED, Model, check_clustering
from .plan import ClusterPlan
from .sandwich import SandwichFit
from .truth import ClusteredErrors, Truth
from .wording import standard_errors
