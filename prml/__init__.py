"""Empirical-Bayes testing by predictive recursion marginal likelihood."""

from prml.errors import DataError, LimitError, PrmlError, SpecError
from prml.local import fit
from prml.result import Result
from prml.spec import Spec
from prml.version import __version__

__all__ = ["DataError", "LimitError", "PrmlError", "Result", "Spec", "SpecError", "__version__", "fit"]
