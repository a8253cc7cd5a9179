"""Ghost zones of periodic grid variables, stored as [variable, z, y, x]."""

from mizzle.compiled import Floats, kernel
from mizzle.grid import GHOSTS
from mizzle.parallel.domain import Domain


@kernel
def _wrap_rows(rows: Floats) -> None:
    n = rows.shape[1] - 2 * GHOSTS
    for row in rows:
        for ghost in range(GHOSTS):  # Outwards, so that it holds for n < GHOSTS too.
            row[GHOSTS - 1 - ghost] = row[GHOSTS - 1 - ghost + n]
            row[GHOSTS + n + ghost] = row[GHOSTS + ghost]


def exchange(domain: Domain, values: Floats) -> None:
    """Each axis passes on the ghosts of those before it, which fills edges and corners."""
    for axis, (line, n) in enumerate(zip(domain.lines, domain.shape, strict=True)):
        layers = values.swapaxes(0, 3 - axis)
        if line.size > 1:
            layers[:GHOSTS] = line.shift(layers[n : n + GHOSTS], +1)
            layers[n + GHOSTS :] = line.shift(layers[GHOSTS : 2 * GHOSTS], -1)
        elif axis == 0:
            _wrap_rows(values.reshape(-1, values.shape[-1]))
        else:
            for ghost in range(GHOSTS):
                layers[GHOSTS - 1 - ghost] = layers[GHOSTS - 1 - ghost + n]
                layers[GHOSTS + n + ghost] = layers[GHOSTS + ghost]
