"""Coherent information transfer (CIT) between a level and the next coarser one."""

from .pair import Transfer, plan_transfers

__all__ = ["Transfer", "plan_transfers"]
