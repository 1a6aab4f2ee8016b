"""Stop a save or a run at one of its writes after another, and check what is left. Run by test_interruptions.py."""

import errno
import os
import shutil
import sys
import traceback
from pathlib import Path

import napari_probeloc as probeloc
from napari_probeloc.exchange import result_files

KILLED, REFUSED = 9, 8
work, fault, folder = sys.argv[1], sys.argv[2], Path(sys.argv[3])
left = [float("inf")]


def at_each_write(event, details):
    is_write = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
    if (is_write or event in ("os.rename", "os.remove", "os.mkdir")) and str(folder) in str(details[0]):
        left[0] -= 1
        if left[0] < 0 and fault == "kill":
            os._exit(KILLED)
        if left[0] < 0 and event in ("open", "os.mkdir") and not Path(details[0]).exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), details[0])


def change(out):
    if work == "run":
        probeloc.run_study(folder / "after.toml", out)
    else:
        with probeloc.open_project(out / "brain.probeloc") as project:
            project.set_probe("q", "tetrode")


def names(out):
    project = probeloc.open_project(out / "brain.probeloc")
    project.results()
    return project.probe_names


def stopped_at(count, out):
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    left[0] = count
    try:
        change(out)
    except probeloc.ProbelocError as error:
        os._exit(REFUSED if "cannot be written" in str(error) else 1)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


# Drawing writes nothing, and is most of the time. The title is how a report is known to be ours.
result_files.render_report = lambda *_: '<!doctype html><html lang="en"><title>brain: electrode positions</title>'
probeloc.run_study(folder / "before.toml", folder / "before")
sys.addaudithook(at_each_write)
for count in range(0, 500, 7 if work == "run" else 1):
    out = shutil.copytree(folder / "before", folder / f"out{count}")
    code = stopped_at(count, out)
    assert code in (0, KILLED, REFUSED), (count, code)
    assert names(out) in [("p",), ("p", "q")][code == 0 :], count
    assert (out / "sites.csv").read_text().count("\n") in (385, 389), count
    change(out)
    assert names(out) == ("p", "q"), count
    if code == 0:
        break
print(count)
