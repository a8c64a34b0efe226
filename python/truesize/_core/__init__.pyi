from . import checks as checks
from . import cluster as cluster
from . import engine as engine

__all__ = [
    "__version__",
    "checks",
    "cluster",
    "engine",
    "fiml",
    "gls",
    "independence",
    "iv",
    "lagged",
    "ols",
    "pcse",
    "sur",
]
__version__: str
from . import fiml as fiml
from . import gls as gls
from . import independence as independence
from . import iv as iv
from . import lagged as lagged
from . import ols as ols
from . import pcse as pcse
from . import sur as sur
