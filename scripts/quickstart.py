"""Install napari-probeloc from this checkout, then run its demo, its tests or its code checks.

    python3 scripts/quickstart.py demo [RESULTS]
    python3 scripts/quickstart.py test [--quick] [pytest's arguments]
    python3 scripts/quickstart.py lint
    python3 scripts/quickstart.py install

It needs only Python and pip. It installs into the active virtual environment, or else into .venv.
If uv is on the PATH, it installs with that, which is faster.
"""

import os
import shutil
import subprocess
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EVERYTHING = "[test,lint]"
WINDOW_PACKAGES = """
    xvfb xkb-data libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libdbus-1-3 libfontconfig1 fonts-dejavu-core
    libglib2.0-0 libx11-xcb1 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1
    libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0 libxcb-xkb1
""".split()  # noqa: SIM905


def run(*command: object) -> None:
    if code := subprocess.call([str(part) for part in command], cwd=ROOT):
        sys.exit(code)


def install(extras: str) -> Path:
    """Returns the environment's Python."""
    python = Path(sys.executable)
    if sys.prefix == sys.base_prefix:
        python = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        if not python.exists():
            venv.create(ROOT / ".venv", symlinks=os.name != "nt")  # without pip: Debian's Python lacks ensurepip
    done, wanted = python.parent / "probeloc-installed.txt", f"{ROOT}\n{(ROOT / 'pyproject.toml').read_text('utf-8')}"
    if python.is_relative_to(ROOT) and done.exists() and done.read_text("utf-8") == wanted:
        return python
    print("Installing napari-probeloc. The first time, this takes a few minutes.", flush=True)
    wish, uv = ["install", "--quiet", "--editable", f".{extras}"], shutil.which("uv")
    if not uv or subprocess.call([uv, "pip", *wish, "--python", python], cwd=ROOT):  # uv ignores pip's mirror
        has_pip = subprocess.run([python, "-m", "pip", "--version"], capture_output=True).returncode == 0
        pip = [python, "-m", "pip"] if has_pip else [sys.executable, "-m", "pip", "--python", python]
        run(*pip, *wish, "--no-compile")
    if python.is_relative_to(ROOT) and extras == EVERYTHING:
        done.write_text(wanted, "utf-8")
    return python


def is_installed(package: str) -> bool:
    query = ["dpkg-query", "--show", "--showformat=${Status}"]
    names = (package, f"{package}t64")  # as newer Debian and Ubuntu name some libraries
    return any("ok installed" in subprocess.run([*query, n], capture_output=True, text=True).stdout for n in names)


def install_window_packages() -> None:
    """The window tests need a virtual screen, OpenGL and Qt's system libraries. Windows and macOS have them."""
    if sys.platform != "linux":
        return
    if not shutil.which("apt-get"):
        print("The window tests need a display or Xvfb, Mesa's OpenGL, and Qt's xcb libraries from your system.")
        return
    missing = [package for package in WINDOW_PACKAGES if not is_installed(package)]
    if not missing:
        return
    apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    apt = apt if os.geteuid() == 0 else ["sudo", "-n", *apt] if shutil.which("sudo") else []
    if apt:
        print(f"Installing for the window tests: {' '.join(missing)}", flush=True)
        subprocess.call([*apt, "update"])
    if not apt or subprocess.call(
        [*apt, "install", "-y", "--no-install-recommends", *missing], stdout=subprocess.DEVNULL
    ):
        print(f"The window tests may be skipped. To run them:\n  sudo apt-get install {' '.join(missing)}", flush=True)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-probeloc needs Python 3.11 or newer.")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # only what is imported gets compiled, and then once
    task, *arguments = sys.argv[1:] or [""]
    if task == "demo":
        python = install("")
        sys.exit(subprocess.call([python, "-m", "napari_probeloc", "demo", *(arguments or ["demo-results"])]))
    elif task in ("install", "test"):
        with ThreadPoolExecutor(1) as beside:
            packages, python = beside.submit(install_window_packages), install(EVERYTHING)
            packages.result()
        if task == "test":
            run(python, "-m", "pytest", "--numprocesses=3", "--dist=worksteal", *arguments)
    elif task == "lint":
        python = install(EVERYTHING)
        run(python, "-m", "ruff", "check", ".")
        run(python, "-m", "ruff", "format", "--check", ".")
        run(python, "-m", "mypy")
        run(python.with_name("lint-imports"))
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main()
