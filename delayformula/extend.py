"""Add a kind of term or basis, or use a formula inside a NumPyro model of your own."""

from .api.predictor import LinearPredictor
from .language.terms.registry import register_basis, register_term
from .language.terms.splines import Basis

__all__ = ["Basis", "LinearPredictor", "register_basis", "register_term"]
