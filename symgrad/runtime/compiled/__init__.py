"""The Numba back end. Only `jit` imports Numba, and only when something is first compiled."""
