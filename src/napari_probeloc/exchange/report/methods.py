"""A methods paragraph for one brain, and the papers that it cites."""

from ...alignment.depth_model import load_shipped_model
from ...project.results.tables import Results
from ...project.routes.registry import registered_routes
from ...project.state.brain import Brain
from ...support.words import format_count

PAPERS = {
    "Liu et al. 2021": "Accurate localization of linear probe electrode arrays across multiple brains. "
    "eNeuro 8:0241-21",
    "Borg et al. 2015": "Localization of metal electrodes in the intact rat brain using registration of 3D "
    "microcomputed tomography images to a magnetic resonance histology atlas. eNeuro 2:0017-15",
    "Montijn et al. 2021": "A parameter-free statistical test for neuronal responsiveness. eLife 10:e71969",
    "Tyson et al. 2022": "Accurate determination of marker location within whole-brain microscopy images. "
    "Scientific Reports 12:867",
    "Puchades et al. 2019": "Spatial registration of serial microscopic brain images to three-dimensional reference "
    "atlases with the QuickNII tool. PLoS ONE 14:e0216796",
}
_DEPTHS = {
    "automatic": "by aligning the recording to the atlas automatically",
    "anchors": "from electrophysiological landmarks that were paired with places on the track",
    "one anchor": "from one landmark",
    "manipulator": "from the manipulator's depth",
    "track end": "from the end of the track",
    "tip in the CT": "from the tip in the CT",
}


def methods_of(brain: Brain, results: Results) -> tuple[str, list[str]]:
    state, atlas = brain.state, brain.atlas
    parts = [
        f"Recording sites were located with napari-probeloc {state.package_version} in the atlas {atlas.name}, "
        f"version {atlas.version}{f' ({atlas.citation})' if atlas.citation else ''}.",
        *(route.methods_sentence() for route in registered_routes(brain)),
        *_probes(brain, results),
    ]
    text = " ".join(filter(None, parts))
    return text, [f"{name}. {rest}." for name, rest in PAPERS.items() if name in text]


def _probes(brain: Brain, results: Results) -> list[str]:
    state, table = brain.state, results.insertions.dropna(subset="depth_from")
    if not len(table):
        return []
    followed = [brain.track(shank.track) for insertion in state.insertions for shank in insertion.shanks]
    found = sum(track.origin == "automatic" for track in followed)
    counts = table["depth_from"].str.split("; ").str[0].value_counts()
    depths = "; ".join(f"{_DEPTHS.get(way, way)} ({format_count(count, 'probe')})" for way, count in counts.items())
    models = {
        shank.fit.model
        for insertion in state.insertions
        for shank in insertion.shanks
        if shank.fit and shank.is_automatic
    }
    shipped = load_shipped_model().settings if models else None
    credit = f" {shipped.credit}" if shipped and shipped.name in models else ""
    space = f"the in-vivo space {state.in_vivo.name}" if state.in_vivo else "the atlas"
    radius_um, covered = results.sites["radius90_um"].median(), " or ".join(table["radius_covers"].dropna().unique())
    return [
        f"{found} of the {format_count(len(followed), 'track')} were traced automatically." if found else "",
        f"Sites ({', '.join(table['model'].unique())}) were spaced along the tracks as in Liu et al. 2021,",
        f"with depth set {depths}.",
        f'The alignment used the model "{", ".join(sorted(models))}".{credit}' if models else "",
        "Responsiveness was tested with ZETA (Montijn et al. 2021)."
        if any(r.events for insertion in state.insertions for r in insertion.recordings)
        else "",
        f"Lengths and angles were measured in {space}.",
        f"The median error radius (90%, covering {covered}) was {radius_um:.0f} µm." if radius_um > 0 else "",
    ]
