"""For pip: on a Python that cannot run Mizzle, end the install with advice before anything is built."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface


class PythonCheck(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        runpy.run_path(str(Path(self.root, "bin", "install.py")))["check_python"]()
