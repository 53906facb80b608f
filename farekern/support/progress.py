"""Progress on standard error: a bar on a terminal, occasional plain lines in a log."""

import sys
from contextlib import suppress
from time import monotonic
from typing import Self

from tqdm import tqdm


class Progress:
    """Counts to `total` from `done`. Use it in a `with` block."""

    def __init__(
        self,
        total: int,
        unit: str,
        *,
        done: int = 0,
        shown: bool = True,
        seconds_between_lines: float = 30,
    ) -> None:
        self._total, self._unit, self._shown = total, unit, shown and sys.stderr is not None
        self._done = self._done_before = done
        self._began, self._interval = monotonic(), seconds_between_lines
        self._next_line = self._began + min(5, seconds_between_lines)
        self._bar, self._step = None, ""
        if self._shown and done < total and sys.stderr.isatty():
            self._bar = tqdm(
                total=total, initial=done, unit=f" {unit}", dynamic_ncols=True, smoothing=0.05
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            with suppress(OSError):
                self._bar.close()

    def begin(self, step: str) -> None:
        """Name what is being done now."""
        self._step = step
        if self._bar is not None:
            with suppress(OSError):
                self._bar.set_description_str(step)

    def advance(self, count: int = 1) -> None:
        self._done += count
        now = monotonic()
        if self._bar is not None:
            with suppress(OSError):
                self._bar.update(count)
        elif count and now >= self._next_line:
            self._next_line = now + self._interval
            rate = (self._done - self._done_before) / max(now - self._began, 1e-9)
            left = tqdm.format_interval((self._total - self._done) / rate)
            state = f"{self._done:,} of {self._total:,} {self._unit}, {rate:,.2f} a second"
            self.say(f"{self._step}: " * bool(self._step) + f"{state}, {left} left")

    def say(self, message: str) -> None:
        """Print a line without breaking the bar. A lost terminal or a full log stops no work."""
        if self._shown:
            with suppress(OSError):
                tqdm.write(message, file=sys.stderr)
                sys.stderr.flush()
