"""A JupyterLite site that carries the package and some files, with buttons to move files."""

import importlib.util
import json
import shutil
import sys
from pathlib import Path
from typing import Any

from jupyter_core.paths import jupyter_path

from vrdp_support.common.files import draft_folder, write_together
from vrdp_support.common.interrupts import postponed_interrupt
from vrdp_support.publishing.processes import run_program
from vrdp_support.publishing.site.cache import fingerprint
from vrdp_support.publishing.wheel import write_wheel

_PYODIDE = "https://cdn.jsdelivr.net/pyodide/v0.27.7/full/pyodide.js"
_KERNEL = "@jupyterlite/pyodide-kernel-extension"
# Pyodide loads what a cell imports, but not what the package imports in its turn.
_PRELOADED = ["numpy", "scipy", "pandas", "matplotlib"]
# The distributions that the site carries as wheels. The kernel needs comm.
_CARRIED = ["vrdp", "comm", "rainflow", "pyyaml", "charset_normalizer", "tzdata"]

_SCRIPT = Path(__file__).with_suffix(".js")
# The script defines the first command. JupyterLite has the second, but shows it nowhere.
_BUTTONS = [
    {"name": "upload", "command": "vrdp:upload", "rank": 11},
    {"name": "download", "command": "docmanager:download", "rank": 12},
]


def require_tools(pyodide: Path | None) -> None:
    """Refuse to start without JupyterLite, or with a folder that cannot serve as Pyodide."""
    if not all(map(importlib.util.find_spec, ["jupyterlite_pyodide_kernel", "jupyter_server"])):
        raise ValueError('--browser needs JupyterLite; in a clone: pip install -e ".[browser]"')
    if pyodide and (fault := _fault(pyodide)):
        raise ValueError(f"--pyodide {pyodide} {fault}; give an unpacked full Pyodide 0.27.")


def write_site(target: Path, files: dict[str, bytes], pyodide: Path | None) -> None:
    """Make the site beside ``target``, and put it in place once it is whole."""
    if target.exists() and not (target / "jupyter-lite.json").is_file():
        raise ValueError(f"{target} is in the way of the browser edition; move it.")
    with draft_folder(target.parent) as scratch:
        folder = scratch / "wheels" / fingerprint()  # so no browser keeps old ones
        wheels = [write_wheel(name, folder).relative_to(scratch) for name in _CARRIED]
        write_together(scratch / "files", files)
        site = _run_jupyterlite(scratch, _settings(wheels, own_pyodide=bool(pyodide)))
        head = b"<head><script>\n" + _SCRIPT.read_bytes() + b"</script>"
        for page in (site / "lab" / "index.html", site / "notebooks" / "index.html"):
            page.write_bytes(page.read_bytes().replace(b"<head>", head, 1))
        (scratch / "wheels").rename(site / "wheels")
        if pyodide:
            (site / "pyodide").mkdir()
            for file in filter(Path.is_file, pyodide.iterdir()):
                shutil.copyfile(file, site / "pyodide" / file.name)
        with postponed_interrupt():
            shutil.rmtree(target, ignore_errors=True)
            site.rename(target)


def _settings(wheels: list[Path], own_pyodide: bool) -> dict[str, Any]:
    """JupyterLite's configuration, for a site with wheels at these paths within it."""
    # The kernel reads a wheel's address from its own folder, four levels down.
    addresses = [f"../../../../{wheel.as_posix()}" for wheel in wheels]
    kernel = {
        "pyodideUrl": "./pyodide/pyodide.js" if own_pyodide else _PYODIDE,
        "disablePyPIFallback": own_pyodide,
        "loadPyodideOptions": {"packages": _PRELOADED + addresses},
    }
    return {
        "litePluginSettings": {f"{_KERNEL}:kernel": kernel},
        "exposeAppInBrowser": True,
        "settingsOverrides": {"@jupyterlab/notebook-extension:panel": {"toolbar": _BUTTONS}},
    }


def _fault(pyodide: Path) -> str | None:
    """What keeps this folder from serving as Pyodide, if anything."""
    try:
        lock = json.loads((pyodide / "pyodide-lock.json").read_bytes())
        if not lock["info"]["version"].startswith("0.27."):
            return f"holds version {lock['info']['version']}"
        needed = ["pyodide.js", *(lock["packages"][name]["file_name"] for name in _PRELOADED)]
    except (OSError, ValueError, KeyError, TypeError):
        return "has no usable pyodide-lock.json"
    return next((f"lacks {file}" for file in needed if not (pyodide / file).is_file()), None)


def _run_jupyterlite(folder: Path, settings: dict) -> Path:
    """Build a site of ``folder/files`` with the kernel as its only extension, and return it."""
    (folder / "jupyter-lite.json").write_text(json.dumps({"jupyter-config-data": settings}))
    kernel = next(filter(Path.is_dir, map(Path, jupyter_path("labextensions", _KERNEL))), _KERNEL)
    command = [sys.executable, "-m", "jupyterlite_core", "build", "--no-sourcemaps"]
    command += ["--ignore-sys-prefix", f"--LiteBuildConfig.federated_extensions={kernel}"]
    status, printed = run_program(command, folder)
    if status:
        raise ValueError(f"JupyterLite failed:\n{printed[-1500:]}")
    return folder / "_output"
