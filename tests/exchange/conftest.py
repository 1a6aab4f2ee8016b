import pytest


@pytest.fixture
def as_if_allen(project, monkeypatch):
    """The synthetic project, passed off as one in the Allen atlas, whose size it has."""
    monkeypatch.setitem(vars(project.atlas), "_is_allen_space", True)
    return project
