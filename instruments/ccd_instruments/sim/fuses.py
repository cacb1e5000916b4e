"""What simulated chips keep when they leave the socket."""

import hashlib
import json
from collections import UserDict
from pathlib import Path


class Fuses(UserDict[str, int]):
    """One chip's. With a file, each change is written at once, since a kill undoes no burn."""

    def __init__(self, file: Path | None) -> None:
        self._file = file
        try:
            self.data = json.loads(file.read_bytes()) if file and file.exists() else {}
        except ValueError:
            raise ValueError(f"{file} is damaged; delete it, and the chip is blank") from None

    def __setitem__(self, name: str, value: int) -> None:
        self.data[name] = value
        if self._file is not None:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            self._file.write_text(json.dumps(self.data), encoding="ascii")


class FuseStore:
    def __init__(self, folder: Path | None = None) -> None:
        """With no folder, chips keep their fuses for as long as the bench runs."""
        self._folder, self._chips = folder, dict[str, Fuses]()

    def of(self, serial: str) -> Fuses:
        # Only chips that hold something are kept, so that a long run takes no more memory.
        self._chips = {name: fuses for name, fuses in self._chips.items() if fuses}
        if serial not in self._chips:
            name = hashlib.sha256(serial.encode()).hexdigest()[:24]
            self._chips[serial] = Fuses(self._folder and self._folder / f"{name}.json")
        return self._chips[serial]
