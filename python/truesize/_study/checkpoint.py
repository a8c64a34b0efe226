"""A study's progress on disk.

The file is a NumPy `.npz` archive without pickles. It holds `truesize_checkpoint` (the format's
number), `study` (a digest of the plan) and the arrays of `Counts`. The digest covers the counted
levels, so a change to those, to the digest or to the random streams needs a new format and a way to
carry on from the old one. A file of format 1 stays in it; see `released`.
"""

import dataclasses
import os
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from .._base.errors import TruesizeError, warn
from .._base.types import Array
from .._storage import fingerprint
from .plan import Counts, Plan

CHECKPOINT_FORMAT = 2
_SAVE_SECONDS = 1.0
_RETRY_SECONDS = (0.01, 0.05, 0.2, 0.5)
_ARRAYS = tuple(field.name for field in dataclasses.fields(Counts))


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        self.stored = self._read() if os.path.exists(self.path) and not self._is_empty() else {}
        self.format = int(self.stored.get("truesize_checkpoint", CHECKPOINT_FORMAT))
        self.study, self.saved, self.due = "", -1, 0.0

    def open(self, plan: Plan) -> Counts:
        """The saved counts. A new file is written at once, so that a bad path fails early."""
        digests = [getattr(e, "released_digest", "") or fingerprint(e) for e in plan.experiments]
        identity = (plan.effects, plan.counted_levels, plan.reps, plan.seed, plan.kept)
        self.study, counts, stored = (
            fingerprint((digests, *identity)),
            Counts.empty(plan),
            self.stored,
        )
        if not stored:
            self.save(counts)
            return counts
        if str(stored["study"]) != self.study:
            raise TruesizeError(
                f"The checkpoint {self.path} belongs to another study: the data, the model, the "
                "hypothesis or a setting such as reps or seed differs. Repeat the original call, "
                "or give another path."
            )
        for name in _ARRAYS:
            if stored[name].shape != getattr(counts, name).shape:
                raise self._unreadable()
        counts = Counts(**{name: stored[name] for name in _ARRAYS})
        self.saved = int(counts.done.sum())
        return counts

    def _is_empty(self) -> bool:
        return self.path.is_file() and self.path.stat().st_size == 0

    def _read(self) -> dict[str, Array]:
        if not self.path.is_file():
            raise self._unreadable()
        try:
            with open(self.path, "rb") as file, np.lib.npyio.NpzFile(file) as archive:
                # NumPy parses an array's header before the checksum that covers it is reached.
                if archive.zip is None or archive.zip.testzip() is not None:
                    raise ValueError("a checksum differs")
                version = int(archive["truesize_checkpoint"])
                if version <= CHECKPOINT_FORMAT:
                    return {
                        name: archive[name] for name in ("truesize_checkpoint", "study", *_ARRAYS)
                    }
        except MemoryError:
            raise
        except Exception as error:
            raise self._unreadable() from error
        raise TruesizeError(
            f"The checkpoint {self.path} is in format {version}, and this release reads formats "
            f"up to {CHECKPOINT_FORMAT}. Upgrade truesize to resume it."
        )

    def _unreadable(self) -> TruesizeError:
        return TruesizeError(
            f"{self.path} is damaged, unreadable or not a truesize checkpoint, and has been left "
            "as it is. Give another path, or delete it to start afresh."
        )

    def save_if_due(self, counts: Counts) -> None:
        if time.monotonic() >= self.due:
            self.save(counts)

    def save(self, counts: Counts) -> None:
        """Write beside the file and rename, so that a kill leaves the old state or the new."""
        done = int(counts.done.sum())
        if done == self.saved:
            return
        start = time.monotonic()
        draft = Path(f"{self.path}.{os.urandom(4).hex()}.tmp")
        arrays = {name: getattr(counts, name) for name in _ARRAYS}
        try:
            with open(draft, "xb") as file:
                np.savez(file, truesize_checkpoint=self.format, study=self.study, **arrays)
                file.flush()
                os.fsync(file.fileno())
            if self._replace_with(draft):
                self.saved = done
        except OSError as error:
            raise TruesizeError(
                f"The checkpoint {self.path} cannot be written ({error.strerror}). Give a path in "
                "a folder that exists, is writable and has room."
            ) from error
        finally:
            if os.path.exists(draft):
                draft.unlink()
        # Saving takes at most a twentieth of the time, however many statistics are kept.
        now = time.monotonic()
        self.due = now + max(_SAVE_SECONDS, 20 * (now - start))

    def _replace_with(self, draft: Path) -> bool:
        """Windows refuses while any program has the file open, as backups and scanners do."""
        for pause in (0, *_RETRY_SECONDS):
            time.sleep(pause)
            with suppress(PermissionError):
                os.replace(draft, self.path)
                return True
        warn(
            f"The checkpoint {self.path} cannot be replaced, and keeps its last state. The study "
            "goes on, and tries again at each save. Close any program that has the file open."
        )
        return False
