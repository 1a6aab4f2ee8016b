import json

import numpy as np
import probeinterface
import pytest
from helpers.common import LEFT_TRACK
from hypothesis import given
from hypothesis import strategies as st

import napari_probeloc as probeloc
from napari_probeloc import Blueprint, Category, ProbelocError, block_map, read_channel_map, write_channel_map
from napari_probeloc.channelmaps.layout import get_layout
from napari_probeloc.channelmaps.pose import ProbePose, convert_pose_to_view, convert_view_to_pose
from napari_probeloc.cli import main
from napari_probeloc.exchange.neurocarto import read_design, read_pose, write_design
from napari_probeloc.exchange.survey_files import read_site_values


@pytest.mark.slow
def test_regions_of_a_localised_probe_give_the_blueprint_and_the_map_their_sites(project, tmp_path):
    project.remove_probe("p")
    project.set_probe("p", "NP2013", roll_deg=0)
    project.set_track("p", LEFT_TRACK, space="atlas", shank=0)
    positions, atlas = probeloc.site_positions(project, "p"), project.atlas
    np.testing.assert_allclose(positions[3, 0, 0], [7040, 4794, 4742])
    wishes, ids = {"sPYR": Category.FULL, "sHIP": Category.QUARTER, "sTH": Category.HALF}, atlas.region_ids(positions)
    dead = get_layout("NP2013").channel == 7
    exact = probeloc.blueprint_from_regions("NP2013", atlas, positions, wishes, dead=dead).categories
    for region_ids, category in (
        ([31], Category.FULL),
        ([30], Category.QUARTER),
        ([50, 51], Category.HALF),
        ([0], Category.EXCLUDED),
    ):
        assert (exact[np.isin(ids, region_ids) & ~dead] == category).all()
    assert (exact[dead] == Category.EXCLUDED).all()
    blueprint = probeloc.blueprint_from_regions("NP2013", atlas, positions, wishes, margin_um=60)
    assert (blueprint.categories[0, :, 0] == Category.FULL).sum() == (ids[0, :, 0] == 31).sum() + 8
    write_channel_map(tmp_path / "a.imro", probeloc.select_channels(blueprint), blueprint)
    project.set_probe("p", tmp_path / "a.imro", roll_deg=0)
    assert (project.results().sites["acronym"] == "sPYR").sum() == (ids == 31).sum()


def test_activity_from_the_papers_survey(data):
    values = np.load(data / "channel_maps" / "neurocarto" / "Fig5d_data.npy").reshape(4, -1, 2)
    categories = probeloc.blueprint_from_activity("NP2013", values.ravel(), 5.5).categories
    assert (categories[values > 5.5] == Category.FULL).all() and (categories[:, 400:] == Category.EXCLUDED).all()
    assert not (categories[:, :380] == Category.EXCLUDED).any()
    full = categories == Category.FULL
    assert (categories[:, 1:380][full[:, :379] & ~full[:, 1:380]] == Category.HALF).all()


@pytest.mark.parametrize("drift_um", [-130, 0, 52])
def test_drift_is_measured_from_surveys_and_moves_the_blueprint(drift_um, tmp_path):
    layout, rng = get_layout("NP2013"), np.random.default_rng(0)

    def survey(shift_um):
        activity = sum(np.exp(-(((layout.y_um - shift_um - peak) / 90) ** 2)) for peak in (900, 2100, 3900))
        tables = []
        for shank in range(4):
            recorded = block_map("NP2013", "half", shanks=shank)
            write_channel_map(tmp_path / f"{shank}.imro", recorded)
            values = activity[recorded.selected] + rng.normal(0, 0.05, 384)
            rows = "".join(f"{channel};{value}\n" for channel, value in zip(layout.channel[recorded.selected], values))
            (tmp_path / f"{shank}.csv").write_text(f"Channel;Value\n{rows}")
            tables.append(tmp_path / f"{shank}.csv")
        return read_site_values(tables, "NP2013")

    measured = probeloc.measure_drift("NP2013", survey(0), survey(drift_um))
    assert measured == pytest.approx(drift_um, abs=5)
    moved = Blueprint.blank("NP2013").painted(Category.FULL, y_um=(900, 900)).shifted(measured)
    assert moved.y_um[moved.categories == Category.FULL].mean() == pytest.approx(900 + drift_um, abs=10)
    with pytest.raises(ProbelocError, match="do not match"):
        probeloc.measure_drift("NP2013", survey(0), rng.random(5120))


@pytest.mark.parametrize("model", ["NP1000", "NP1032", "NP2000", "NP2003", "NP2010", "NP2013"])
@pytest.mark.parametrize("ending", [".imro", ".json"])
def test_written_maps_read_back_here_and_in_probeinterface(tmp_path, model, ending):
    layout, file = get_layout(model), tmp_path / f"a{ending}"
    order = np.random.default_rng(0).permutation(layout.channel.size)
    sites = order[np.unique(layout.channel.ravel()[order], return_index=True)[1]]
    chosen = probeloc.ChannelMap(model, np.isin(np.arange(layout.channel.size), sites).reshape(layout.shape))
    assert write_channel_map(file, chosen) == ""
    np.testing.assert_array_equal(read_channel_map(file).selected, chosen.selected)
    theirs = probeinterface.read_imro(file) if ending == ".imro" else probeinterface.read_probeinterface(file).probes[0]
    np.testing.assert_array_equal(
        theirs.contact_ids, probeinterface.neuropixels_tools.build_neuropixels_probe(model).contact_ids[sites]
    )


def test_real_tables_are_written_back_with_their_references_and_gains(data, tmp_path):
    for file in [
        *(data / "channel_maps" / "neurocarto").glob("*.imro"),
        data / "ephys" / "imro" / "test_old_probe.imro",
    ]:
        write_channel_map(tmp_path / "a.imro", read_channel_map(file))
        assert (tmp_path / "a.imro").read_text().strip() == file.read_text().strip()
    write_channel_map(tmp_path / "a.imro", read_channel_map(data / "ephys" / "spikeglx" / "catgt.meta"))
    assert "(0 0 1 500 50 1)" in (tmp_path / "a.imro").read_text()


def test_empty_channels_are_filled_in_order_and_counted(tmp_path):
    blueprint = (
        Blueprint.blank("NP1000")
        .painted(Category.EXCLUDED)
        .painted(Category.HALF, y_um=(0, 180))
        .painted(Category.UNSET, y_um=(3840, 3880))
    )
    note = write_channel_map(tmp_path / "a.imro", probeloc.select_channels(blueprint), blueprint)
    assert note.startswith("371 empty channels were filled: 0 took an unset or free site, 7 break the spacing, 364 had")
    sparse = probeloc.ChannelMap("NP1000", blueprint.y_um == 9000)
    assert ", 364 had" not in write_channel_map(tmp_path / "a.imro", sparse, blueprint)
    assert read_channel_map(tmp_path / "a.imro").selected[blueprint.categories == Category.UNSET].all()


def test_neurocartos_files_round_trip(data, allen, tmp_path):
    source = data / "channel_maps" / "neurocarto" / "animal_TS42_A02_20230820.imro"
    blueprint, chosen = read_design(source, "NP1000")
    with pytest.raises(ProbelocError, match="which side"):
        read_pose(source, "NP2010", allen, None)
    pose, mirrored = (read_pose(source, "NP2010", allen, side) for side in (False, True))
    assert (
        pose.origin[0] == 8500 and pose.origin[2] + mirrored.origin[2] == pytest.approx(11400) and pose.origin[2] < 3000
    )
    # This map was drawn for the hippocampus, which checks the config's signs.
    layout = get_layout("NP2010")
    regions = allen.regions.roll_up(allen.region_ids(pose.positions(layout.x_um, layout.y_um)), ["HPF"])
    assert (regions[blueprint.categories == Category.FULL] == allen.regions["HPF"].id).mean() > 0.6
    write_design(tmp_path / "a.imro", blueprint, chosen, pose, allen)
    ours, theirs = (np.load(file.with_suffix(".blueprint.npy")) for file in (tmp_path / "a", source))
    np.testing.assert_array_equal(ours[:, [0, 1, 2, 4]], theirs[:, [0, 1, 2, 4]])
    np.testing.assert_array_equal(ours[:, 3] == 1, chosen.selected.ravel())
    saved, original = (
        json.loads(file.with_suffix(".config.json").read_text())["AtlasBrainView"] for file in (tmp_path / "a", source)
    )
    assert saved == {key: pytest.approx(value) for key, value in original.items()}


@given(st.floats(-25, 25), st.floats(-25, 25), st.sampled_from([0, 20, 180, 270]))
def test_a_placement_survives_the_config(atlas, ap_deg, ml_deg, roll_deg):
    layout = get_layout("NP2013")
    pose = ProbePose.from_tip(layout, np.array([7000, 5000, 3000]), ap_deg, ml_deg, roll_deg)
    view, mirrored = convert_pose_to_view(pose, layout, atlas)
    back = convert_view_to_pose(view, layout, atlas, mirrored)
    # Its plane is kept in whole voxels, and its picture cannot shear.
    np.testing.assert_allclose(
        back.positions(layout.x_um[:, :200], layout.y_um[:, :200]),
        pose.positions(layout.x_um[:, :200], layout.y_um[:, :200]),
        atol=120,
    )


def test_the_command_needs_no_project_and_refuses_another_probes_blueprint(data, tmp_path, capsys):
    command = [
        "channelmap",
        str(data / "channel_maps" / "neurocarto" / "Fig3_example.blueprint.npy"),
        "--out",
        str(tmp_path / "a.imro"),
    ]
    with pytest.raises(SystemExit, match="another probe: it has shank 0, row 480, column 0"):
        main([*command, "--model", "NP1000"])
    with pytest.raises(SystemExit, match=r"^0$"):
        main([*command, "--model", "NP2013"])
    assert "channel efficiency 0.8598" in capsys.readouterr().out and (tmp_path / "a.imro").read_text().startswith(
        "(2013,384)"
    )
    with pytest.raises(ProbelocError, match="lacks shank 1, row 0"):
        probeloc.read_blueprint(data / "channel_maps" / "blueprints" / "np21_half_quarter.blueprint.npy", "NP2013")
