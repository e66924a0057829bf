"""In an editable install, replaces itself with `core/`, and finds the other top-level folders beside that."""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

root = Path(__file__).resolve().parents[3]
spec = spec_from_file_location(
    __name__, root / "core" / "__init__.py", submodule_search_locations=[str(root / "core"), str(root)]
)
package = module_from_spec(spec)
sys.modules[__name__] = package
spec.loader.exec_module(package)
