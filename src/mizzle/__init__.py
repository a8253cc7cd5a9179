"""Mizzle: stochastic growth of cloud droplets, on a grid and as superdroplets."""

__version__ = "0.1.0"

# These imports are relative, and so hidden from `compiled.cache`. Otherwise every kernel would depend on every file.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from .simulation.simulation import Simulation as Simulation  # noqa: TID252
else:

    def __getattr__(name: str) -> type:
        """The solver is loaded only when `Simulation` is asked for."""
        if name != "Simulation":
            raise AttributeError(f"module 'mizzle' has no attribute '{name}'")
        from .simulation.simulation import Simulation  # noqa: TID252

        return Simulation
