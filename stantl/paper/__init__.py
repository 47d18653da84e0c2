"""The paper's simulation study and competitors. Nothing here is on the fitting path.

Run ``python -m stantl.paper --help`` for the command.
"""

from stantl.paper.tables import simulate_tables
from stantl.paper.theory import check_theory

__all__ = ["check_theory", "simulate_tables"]
