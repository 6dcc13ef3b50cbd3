"""A study's finished work on disk: `study.json` with its settings, and a JSON file for each batch of replicates."""

import copy
import json
from pathlib import Path

from pseudoreg.notes import listing
from pseudoreg.simulation.plan import Plan
from pseudoreg.simulation.records import Record
from pseudoreg.simulation.user_code import are_the_same, checksums
from pseudoreg.support.files import write_atomically
from pseudoreg.support.types import FilePath, State
from pseudoreg.support.version import __version__

FORMAT = 5
_PASSING_ERRORS = ("MemoryError", "_ArrayMemoryError", "OSError", "TimeoutError", "Connection", "PermissionError")


class Checkpoint:
    def __init__(self, folder: FilePath) -> None:
        self._folder = Path(folder).expanduser()
        self._manifest = self._folder / "study.json"
        self._stored: State | None = None
        self._checksums: dict[str, list[float | None]] = {}
        self.format = FORMAT
        if self._manifest.exists():
            stored = self._read(self._manifest, "settings")
            if stored["format"] > FORMAT:
                raise ValueError(
                    f"The checkpoint {str(folder)!r} has format {stored['format']}, but this version of pseudoreg "
                    f"reads formats up to {FORMAT}. Upgrade pseudoreg."
                )
            self._stored, self.format = stored["settings"], stored["format"]
            self._checksums = stored.get("checksums", {})  # from format 5
        elif self._folder.is_file() or any(self._folder.glob("batch-*.json")):
            raise ValueError(f"{str(folder)!r} exists, but is no checkpoint: it has no study.json. Name a new folder.")

    @property
    def seed(self) -> int | None:
        return None if self._stored is None else int(self._stored["seed"])

    def claim(self, plan: Plan) -> None:
        """Start the folder, or make sure that it holds this very study."""
        settings = plan.settings()
        if self._stored is None:
            manifest = {"format": FORMAT, "written_by": __version__, "settings": settings, "checksums": checksums(plan)}
            self._folder.mkdir(parents=True, exist_ok=True)
            self._write(self._manifest, manifest)
            return
        stored = self._stored
        if self.format == 1:
            settings, stored = _with_weightings_named(settings), _with_weightings_named(stored)
        if changed := [key for key in settings | stored if settings.get(key) != stored.get(key)]:
            raise ValueError(
                f"The checkpoint {str(self._folder)!r} belongs to a study with different settings: "
                f"{listing(changed)}. Restore them (they are in its study.json), or name a new folder."
            )
        for name, now in checksums(plan).items() if self._checksums else []:
            if not are_the_same(self._checksums.get(name, []), now):
                raise ValueError(
                    f"The checkpoint {str(self._folder)!r} belongs to a study in which {name} gave other numbers. A "
                    "function, or a value that it reads, has changed. Restore it, or name a new folder."
                )

    def load(self, name: str, stop: int) -> list[Record] | None:
        """The batch's records before replicate `stop`, if it has them all and the machine failed in none."""
        path = self._folder / f"batch-{name}.json"
        if not path.exists():
            return None
        batch = self._read(path, "records")
        if any((record.get("error") or "").startswith(_PASSING_ERRORS) for record in batch["records"]):
            return None
        return [record for record in batch["records"] if record["replicate"] < stop] if batch["stop"] >= stop else None

    def save(self, name: str, stop: int, records: list[Record]) -> None:
        self._write(self._folder / f"batch-{name}.json", {"stop": stop, "records": records})

    @staticmethod
    def _write(path: Path, content: State) -> None:
        write_atomically(path, json.dumps(content, allow_nan=False).encode())

    @staticmethod
    def _read(path: Path, key: str) -> State:
        try:
            content = json.loads(path.read_bytes())
            content[key]
        except (ValueError, KeyError, TypeError):
            remedy = "Delete it, and its replicates are run again." if key == "records" else "Name a new folder."
            raise ValueError(f"{str(path)!r} is damaged, or is no part of a checkpoint. {remedy}") from None
        return content


def _with_weightings_named(settings: State) -> State:
    """In format 1 the default was the paper's weighting, so to ask for that by name is the same study."""
    if any(
        model["curve"] or model["options"].get("link", "identity") not in ("identity", "Identity")
        for model in settings["models"]
    ):
        return settings
    methods = copy.deepcopy(settings["methods"])
    for method in methods:
        if method["name"] == "gmm" and method["options"].get("weighting") is None:
            method["options"]["weighting"] = "continuous"
    return settings | {"methods": methods}
