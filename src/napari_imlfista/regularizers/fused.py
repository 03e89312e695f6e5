"""The solver's inner loops, for a penalty that can run each in one pass over the picture."""

from typing import Protocol

import numpy as np


class FusedLoops(Protocol):
    def primal_dual(
        self,
        image: np.ndarray,
        dual: np.ndarray,
        gradient: np.ndarray,
        metric: np.ndarray,
        bounds: np.ndarray,
        dual_step: float,
        weight: float,
        relaxations: np.ndarray,
    ) -> None:
        """Primal-dual iterations on the prox in a diagonal metric. ``gradient`` is used up."""

    def dual_fista(
        self,
        point: np.ndarray,
        dual: np.ndarray,
        leading: np.ndarray,
        bounds: np.ndarray,
        radius: float,
        inertias: np.ndarray,
    ) -> None:
        """Dual FISTA iterations on the prox at ``point``. ``leading`` is the extrapolated dual."""

    def add_dual_force(
        self,
        image: np.ndarray,
        dual: np.ndarray,
        force: np.ndarray,
        dual_step: float,
        weight: float,
        relax: float,
    ) -> None:
        """Add Dᵀ(2u⁺ − u) to ``force``, and move u ``relax`` of the way to u⁺, its next step."""
