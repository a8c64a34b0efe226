"""From the user's frames and formulas to arrays and names."""

from .assembly import single_sample, system_sample
from .effects import grouped_sample, split_effects
from .instruments import instrumented_sample
from .names import resolve_name
from .prediction import NewRows, new_regressors
from .sample import Equation, Sample
from .table import column_names
