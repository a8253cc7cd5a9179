"""Start, the time loop and the ensemble loop. They know modules only through `mizzle.module`."""
