"""A progress bar on a terminal, and a plain line now and then anywhere else."""

import os
import sys
import time

from tqdm import tqdm

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} remaining"
_FIRST_LINE_SECONDS, _LONGEST_GAP_SECONDS = 2.0, 120.0


class ProgressBar:
    def __init__(self, label: str, shown: bool, done: float = 0.0) -> None:
        self._label, self._shown, self._first = label, shown, done
        self._begun, self._next_line = time.monotonic(), _FIRST_LINE_SECONDS
        self._is_moving = False
        # mpiexec hides the terminal from the ranks, so `-n` says in the environment that there is one.
        on_terminal = sys.stderr.isatty() or "MIZZLE_TERMINAL" in os.environ
        self._bar = None
        if shown and on_terminal:
            self._bar = tqdm(
                desc=label, total=1.0, initial=done, bar_format=_FORMAT, leave=False, ncols=79, smoothing=0.05
            )

    def update(self, fraction: float) -> None:
        if not self._is_moving:  # The wait for the first progress is mostly compiling, and predicts nothing.
            self._is_moving, self._first, self._begun = fraction > self._first, fraction, time.monotonic()
        fraction, elapsed = min(1.0, fraction), time.monotonic() - self._begun
        if self._bar is not None:
            self._bar.update(fraction - self._bar.n)
        elif self._shown and elapsed >= self._next_line and self._first < fraction < 1.0:
            self._next_line = elapsed + min(max(elapsed / 2, 5.0), _LONGEST_GAP_SECONDS)
            remaining = tqdm.format_interval(elapsed * (1.0 - fraction) / (fraction - self._first))
            print(
                f"{self._label} {fraction:4.0%}, {tqdm.format_interval(elapsed)} elapsed, {remaining} remaining",
                flush=True,
            )

    def write(self, text: str) -> None:
        if self._bar is not None:
            self._bar.write(text, end="")
        elif self._shown:
            print(text, end="", flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
