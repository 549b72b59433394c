"""Add a term, family, left side, member, stage or forecaster; or use a formula in your own model."""

from .api.predictor import LinearPredictor
from .language.terms.registry import register_basis, register_term
from .language.terms.splines import Basis
from .model.likelihood.families.family import Family
from .model.processes.process import Process
from .model.registry import register_family, register_process
from .model.sides.side import Side
from .predict.ahead.forecast import Forecaster, register_forecaster
from .predict.ensemble.members import Member, register_member
from .predict.stage import Stage, register_stage

__all__ = [
    "Basis",
    "Family",
    "Forecaster",
    "LinearPredictor",
    "Member",
    "Process",
    "Side",
    "Stage",
    "register_basis",
    "register_family",
    "register_forecaster",
    "register_member",
    "register_process",
    "register_stage",
    "register_term",
]

# What is public of each protocol. Their other methods are how the library asks them, and may change.
_PUBLIC: dict[type, tuple[str, ...]] = {
    Family: ("title", "sides", "total_log_prob", "sample_total", "cell_log_prob", "sample_cell"),
    Process: ("sides", "columns", "log_prob", "mean", "sample"),
    Side: ("name", "prior", "default", "by_delay"),
    Member: ("description", "draws", "quantiles"),
    Stage: ("description", "draws"),
    Forecaster: ("description", "means"),
}
