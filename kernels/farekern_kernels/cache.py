"""A cache of machine code that loads quickly and checks what it loads.

It rests on Numba's private names. Where they fail, Numba's ordinary cache takes over.
"""

from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class CheckedCache(FunctionCache):  # type: ignore[misc]
    """Numba writes an index and its numbered files of code apart, without a lock, so an index can
    point at the code of another signature or processor. Here each file says what it holds."""

    _labels_work = True

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            if found := self._load_labelled(*arguments, **keywords):
                return found
        except Exception:
            self._labels_work = False
        try:
            return super().load_overload(*arguments, **keywords)
        except Exception:  # damage: start afresh
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        if self._labels_work:
            with suppress(Exception):
                self._save_labelled(*arguments, **keywords)
                return
        with suppress(Exception):  # it costs only the next run's time
            super().save_overload(*arguments, **keywords)

    def _label(self, signature: Any, codegen: Any) -> Any:
        """It is the key in the index too, so the ordinary cache never finds a labelled file."""
        return self._index_key(signature, codegen), self._impl.filename_base, numba.__version__

    def _load_labelled(self, signature: Any, context: Any) -> Any:
        label = self._label(signature, context.codegen())
        try:
            entry = self._cache_file.load(label)
        except (AttributeError, TypeError):  # a Numba that works differently
            raise
        except Exception:  # a damaged file, which the next save replaces
            return None
        if not entry or entry[0] != label:
            return None
        # The ordinary cache imports the whole compiler, which takes longer than a small solve.
        rtsys.initialize(context)
        return self._impl.rebuild(context, entry[1])

    def _save_labelled(self, signature: Any, compiled: Any) -> None:
        label = self._label(signature, compiled.codegen)
        if self._impl.check_cachable(compiled):
            with suppress(OSError):  # a full disk is no reason to go without labels
                self._impl.locator.ensure_cache_path()
                self._cache_file.save(label, (label, self._impl.reduce(compiled)))
