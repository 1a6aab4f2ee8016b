import threading

from napari_probeloc.support.progress import COMPILING, announce_compiling


def test_the_job_bar_explains_the_wait_for_compiling_and_then_goes_on(screen, request):
    from napari_probeloc.widgets.common.job_bar import JobBar
    from napari_probeloc.widgets.common.jobs import Jobs

    qtbot, was_seen = request.getfixturevalue("qtbot"), threading.Event()
    qtbot.addWidget(bar := JobBar(jobs := Jobs()))

    def work(progress):
        progress("Finding the tissue", 0.1)
        announce_compiling()
        was_seen.wait(60)
        progress("Finding the tissue", 0.2)

    jobs.start("Fitting", work, lambda _: None)
    qtbot.waitUntil(lambda: bar.step.text() == f"{COMPILING}…", timeout=60_000)
    was_seen.set()
    qtbot.waitUntil(lambda: not jobs.busy, timeout=60_000)
    assert bar.step.text() == "Finding the tissue…"
