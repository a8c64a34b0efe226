"""Studies of size and power. `sampling` states what a model supplies."""

from .drawing import Drawing, Mean
from .experiment import Experiment, NamedLaw, Outcomes
from .methods import StudyMethods
from .request import Request, error_law
from .result import Study
from .sampling import FitExperiment, KnownPvalues, Sampler, Samples
from .scores import critical_scores, pvalue_score, statistic_score, t_or_f
from .settings import run_study
