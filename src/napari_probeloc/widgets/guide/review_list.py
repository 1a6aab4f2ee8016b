"""This panel lists every finding, the gravest first, and leads to the place of each."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QShortcut, QSizePolicy

from ...project.results.checks.catalogue import list_findings, with_acceptance
from ...project.results.checks.finding import Finding
from ...project.results.checks.gravity import GRADES, get_grade, get_topic, sort_by_gravity
from ...project.state.brain import Brain
from ...support import format_count
from ..common.background import Background
from ..common.controls import (
    SPACING_PIXELS,
    Button,
    Callback,
    Column,
    Label,
    Row,
    Timer,
    localize_keys,
    make_heading,
    make_swatch,
    set_enabled,
    stack,
)
from ..common.disabling import WHILE_BUSY
from ..common.session import Panel, Session
from ..common.shank_picker import name_shank
from .finding_places import PlaceFinder

_GRADE_COLORS = dict(zip(GRADES, ("#e5484d", "#f76b15", "#ffc53d", "#3e8ed0"), strict=True))
_ACCEPTED_COLOR = "#46a758"
_ACCEPT_KEY, _NEXT_KEY = "Ctrl+K", "Ctrl+J"  # They work in every editor, since neither those nor napari use them.
_ABOUT_RECORDINGS = ("exchanged_recordings", "doubled_probe")
_ABOUT_MISSING_TRACKS = ("no_track", "shank_without_track")
_LIST_PIXELS, _FRAME_PIXELS = 112, 16  # the least height, which shows two findings, and the margins; chosen by eye


class ReviewList(Panel):
    """`findings` holds the rows. They are found in the background, and only while someone can be looking at them."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.findings: list[Finding] = []
        self.show_pairing: Callable[[str], object] | None = (
            None  # shows a probe in a pairing table, if one is beside it
        )
        self._checked: object = None  # the state that was last sent to be checked
        self._visited = ""  # the digest of the finding whose place was last shown
        self._checker = Background[list[Finding]](self, self._take_findings, self._show_failure)
        self._fit_soon = Timer(self, 0, self._fit_list)  # once the rows have been wrapped
        self._places = PlaceFinder(session, self)
        self.summary, self.advice, self.list = Label(), Label(), _make_list()
        self.accept, self.next = Button("Accept", "", self.toggle_acceptance), Button("Next", "", self.go_to_next)
        self.summary.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.advice.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._buttons = Row(self.accept, self.next)
        self._head = Row(Column(make_heading("Review")), self._buttons)
        self._head.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        stack(self, self._head, self.summary, self.list, self.advice)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.list.itemClicked.connect(self.visit)
        self.list.currentRowChanged.connect(self._show_chosen)
        list_keys = {"A": self.toggle_acceptance, "N": self.go_to_next, "Return": self.visit, "Enter": self.visit}
        for key, action in list_keys.items():
            shortcut = QShortcut(QKeySequence(key), self)
            shortcut.setContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
            shortcut.activated.connect(action)
        self._bind_in_window(_ACCEPT_KEY, self._toggle_visited)
        self._bind_in_window(_NEXT_KEY, self.go_to_next)
        session.changed.connect(self._update)
        session.jobs.busy_changed.connect(self._update)
        self._update()

    @property
    def chosen(self) -> Finding | None:
        row = self.list.currentRow()
        return self.findings[row] if 0 <= row < len(self.findings) else None

    @property
    def is_busy(self) -> bool:
        """Whether the findings are still being listed, or an editor is still on its way to one."""
        return self._checker.is_working or self._places.is_on_the_way

    def visit(self, *_: object) -> None:
        """Open the chosen finding's editor, at its place."""
        if (finding := self.chosen) is not None:
            self._visited, found = finding.inputs, finding.disagreement
            if self.show_pairing is not None and self._is_on_show and self._is_cured_by_pairing(finding):
                self.show_pairing(found.probe)
            else:
                self._places.visit(get_topic(finding), found, partial(self._arrive, finding))

    def go_to_next(self) -> None:
        """Visit the next open finding. After the last comes the first."""
        has_seen_chosen = self.chosen is not None and self.chosen.inputs == self._visited
        start, rows = max(self.list.currentRow(), 0) + has_seen_chosen, range(len(self.findings))
        if open_rows := [row for row in (*rows[start:], *rows[:start]) if not self._is_accepted(self.findings[row])]:
            self.list.setCurrentRow(open_rows[0])
            self.visit()
        elif self.findings or self._visited:
            self.session.jobs.say("Nothing is left to review.")

    def toggle_acceptance(self) -> None:
        """Accept the chosen finding, or take that back."""
        self.session.flush()
        if (finding := self.chosen) is None or self._checker.is_working:
            return
        accepted, findings = not self._is_accepted(finding), self.findings
        label = f"{'accept' if accepted else 'reopen'} the finding {finding.check.name}"
        done = self.session.commit(lambda brain: with_acceptance(brain, findings, {finding.inputs}, accepted), label)
        if done and not self._is_on_show:
            self.session.jobs.say(f"{'Accepted' if accepted else 'Open again'}. {self._describe(finding)}")

    def showEvent(self, event: Any) -> None:
        self._update()

    def resizeEvent(self, event: Any) -> None:
        self._fit_soon.start()

    def _fit_list(self) -> None:
        """Claim the height for the longest finding and for all the advice, and keep the chosen finding in view."""
        rows = [self.list.visualItemRect(self.list.item(row)).height() for row in range(self.list.count())]
        heights = [self._head.sizeHint().height(), self.summary.heightForWidth(self.width())]
        if rows:
            heights += [max(_LIST_PIXELS, max(rows) + _FRAME_PIXELS), self.advice.heightForWidth(self.width())]
        self.setMinimumHeight(sum(heights) + SPACING_PIXELS * len(heights))
        self.list.scrollToItem(self.list.currentItem())

    def _bind_in_window(self, key: str, action: Callback) -> None:
        """A hidden widget's keys do not work, so these belong to the window. They replace those of a closed list."""
        window, name = self.session.viewer.window._qt_window, f"probeloc review {key}"
        for earlier in window.findChildren(QShortcut, name):
            earlier.setEnabled(False)
        shortcut = QShortcut(QKeySequence(key), window)
        shortcut.setObjectName(name)
        shortcut.activated.connect(action)
        self.destroyed.connect(shortcut.deleteLater)

    def _toggle_visited(self) -> None:
        """From an editor, accept only the finding that was shown there. An edit may have put another in its row."""
        if self.chosen is not None and (self._is_on_show or self.chosen.inputs == self._visited):
            self.toggle_acceptance()
        elif self._visited:
            self.session.jobs.say(localize_keys(f"That finding has changed or gone. {_NEXT_KEY} goes to the next."))

    @property
    def _is_on_show(self) -> bool:
        return not self.list.visibleRegion().isEmpty()  # Qt counts a tab that is behind another as visible

    def _is_cured_by_pairing(self, finding: Finding) -> bool:
        """Whether it is about whose recording is whose, or about a missing track while one is spare."""
        state = self.session.brain.state if self.session.brain else None
        has_spare = state is not None and len(state.tracks) > len(state.followed_tracks)
        return finding.check.name in _ABOUT_RECORDINGS or (has_spare and finding.check.name in _ABOUT_MISSING_TRACKS)

    def _is_accepted(self, finding: Finding) -> bool:
        return (brain := self.session.brain) is not None and finding.inputs in brain.state.accepted_findings

    def _describe(self, finding: Finding) -> str:
        found, brain = finding.disagreement, self.session.brain
        probe = found.probe
        if brain and found.shank is not None and any(insertion.name == probe for insertion in brain.state.insertions):
            probe = name_shank(brain, probe, found.shank)
        return f"{', '.join(filter(None, (probe, found.section))) or 'The brain'}: {found.message}."

    def _arrive(self, finding: Finding) -> None:
        """Keep the keys in the list. If the editor hides the list, say there what is to be looked at."""
        if self._is_on_show:
            self.list.setFocus()
        elif not self.session.jobs.message[1]:
            keys = localize_keys(f"{_ACCEPT_KEY} accepts it, and {_NEXT_KEY} goes to the next.")
            self.session.jobs.say(f"{self._describe(finding)} {finding.check.fix} {keys}")

    def _update(self, *_: object) -> None:
        if self.session.viewer is None:
            return
        brain = None if self.session.jobs.busy else self.session.brain
        if brain is not None and (self.isVisible() or self._visited) and (state := _identify(brain)) != self._checked:
            if not isinstance(self._checked, tuple) or self._checked[0] != brain.store.folder:
                self.findings, self._visited = [], ""
            self._checked = state
            self._checker.request(lambda: sort_by_gravity(list_findings(brain)))
        self._show_findings(self.list.currentRow())

    def _take_findings(self, findings: list[Finding]) -> None:
        """The chosen finding stays chosen. If it has been corrected, the one that takes its row is."""
        digests, chosen = [finding.inputs for finding in findings], self.chosen
        row = digests.index(chosen.inputs) if chosen and chosen.inputs in digests else self.list.currentRow()
        self.findings = findings
        self._show_findings(row)

    def _show_failure(self, message: str) -> None:
        self._checked = None
        self._take_findings([])
        self.summary.setText(f"The project could not be checked. {message}")

    def _show_findings(self, row: int) -> None:
        with QSignalBlocker(self.list):
            while self.list.count() > len(self.findings):
                self.list.takeItem(self.list.count() - 1)
            for number, finding in enumerate(self.findings):
                item, is_accepted = self.list.item(number) or QListWidgetItem(self.list), self._is_accepted(finding)
                item.setText(f"{'Accepted' if is_accepted else get_grade(finding)}\n{self._describe(finding)}")
                item.setIcon(make_swatch(_ACCEPTED_COLOR if is_accepted else _GRADE_COLORS[get_grade(finding)]))
            if (row := min(max(row, 0), len(self.findings) - 1)) != self.list.currentRow():
                self.list.setCurrentRow(row)
        for widget in (self.list, self._buttons, self.advice):
            widget.setVisible(bool(self.findings))
        open_count = sum(not self._is_accepted(finding) for finding in self.findings)
        self.summary.setText(self._summarize(open_count))
        self._show_chosen()

    def _summarize(self, open_count: int) -> str:
        if (brain := self.session.brain) is None:
            return "Once a project is open, whatever needs a second look is listed here."
        if self._checker.is_working or self._checked is None:
            return "Checking the project…"
        accepted = f" You have accepted {count}." if (count := len(self.findings) - open_count) else ""
        if open_count:
            return f"{format_count(open_count, 'finding')} to review, the worst first. Click one to go there.{accepted}"
        return f"Nothing needs review{'' if brain.state.insertions else ' so far'}.{accepted}"

    def _show_chosen(self, *_: object) -> None:
        self._fit_soon.start()
        if (finding := self.chosen) is None:
            return
        self.advice.setText(f"Likely cause: {finding.check.cause}\nWhat to do: {finding.check.fix}")
        is_accepted = self._is_accepted(finding)
        self.accept.setText("Reopen (A)" if is_accepted else "Accept (A)")
        self.next.setText("Next (N)")
        tip = "Mark it for review again." if is_accepted else "Say that you have looked, and that the result is right."
        has_open = not all(map(self._is_accepted, self.findings))
        waits = WHILE_BUSY if self.session.jobs.busy else ""
        for button, usual, key, obstacle in (
            (self.accept, tip, _ACCEPT_KEY, waits),
            (self.next, "Go to the next open finding.", _NEXT_KEY, "" if has_open else "Every finding is accepted."),
        ):
            button.setToolTip(localize_keys(f"{usual} In an editor, press {key}."))
            set_enabled(not obstacle, button, why=obstacle)


def _make_list() -> QListWidget:
    rows = QListWidget()
    rows.setToolTip("Click a finding, or press Enter, to go to its place. A accepts it, and N goes to the next.")
    rows.setWordWrap(True)
    rows.setTextElideMode(Qt.TextElideMode.ElideNone)
    rows.setResizeMode(rows.ResizeMode.Adjust)
    rows.setVerticalScrollMode(rows.ScrollMode.ScrollPerPixel)
    rows.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    rows.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
    rows.setSpacing(2)
    return rows


def _identify(brain: Brain) -> tuple[object, ...]:
    """Return what the findings rest on. Accepting one changes none of them."""
    return brain.store.folder, brain.state.but(accepted_findings=(), last_change="")
