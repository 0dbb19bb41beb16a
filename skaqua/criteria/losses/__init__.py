"""What every loss has in common: on a whole table, and on a pool of its rows."""

from skaqua.criteria.losses.on_a_table import BoundedLoss, Loss, LossInputs, TableLoss

__all__ = ["BoundedLoss", "Loss", "LossInputs", "TableLoss"]
