"""Studies of size and power, for every model family. `experiment` states what a family supplies."""

from .experiment import Experiment, NamedLaw, Outcomes
from .methods import StudyMethods
from .request import Request, error_law
from .result import Study
from .scores import critical_scores, pvalue_score, statistic_score, t_or_f
from .settings import run_study

__all__ = [
    "Experiment",
    "NamedLaw",
    "Outcomes",
    "Request",
    "Study",
    "StudyMethods",
    "critical_scores",
    "error_law",
    "pvalue_score",
    "run_study",
    "statistic_score",
    "t_or_f",
]
