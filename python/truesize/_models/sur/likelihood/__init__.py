"""Systems fitted by ML or REML, and their likelihood-ratio test."""

from .fit import AR1LikelihoodFit, LikelihoodFit
