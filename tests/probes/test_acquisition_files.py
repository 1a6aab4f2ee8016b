"""Every real file gives the sites that it records itself by another route, or the right reason."""

import json
import re
from xml.etree import ElementTree

import numpy as np
import probeinterface
import pytest

from napari_probeloc import ProbelocError, read_probe
from napari_probeloc.probes.neuropixels import load_part
from napari_probeloc.probes.spikeglx import read_meta


def test_spikeglx_files_agree_with_their_own_geometry_maps(data):
    files = [file for file in sorted((data / "ephys" / "spikeglx").iterdir()) if "nidq" not in file.name]
    assert len(files) == 21
    for file in files:
        probe, meta = read_probe(file), read_meta(file)
        assert len(probe) == max(map(int, meta["snsApLfSy"].split(",")[:2])), file
        assert probe.channel.tolist() == list(range(len(probe)))
        twin = read_meta(file.with_name(file.name.replace(".lf.", ".ap.")))  # an LF file has no map of its own
        listed = twin.get("snsGeomMap") or twin["snsShankMap"]
        shank, across, up = np.array(re.findall(r"\((\d+):([\d.]+):([\d.]+):\d\)", listed), float).T
        if "snsGeomMap" in meta:
            np.testing.assert_array_equal(probe.x_um, across + 250 * shank, str(file))
        else:
            up *= np.diff(np.unique(load_part(meta.get("imDatPrb_pn", "NP1000")).y_um))[0]
        np.testing.assert_array_equal(probe.y_um, up, str(file))
        np.testing.assert_array_equal(probe.shank, shank, str(file))


@pytest.mark.parametrize(
    ("name", "tip_um"),
    [
        ("sample3B_g0_t0.imec1.lf.meta", 209),
        ("non_human_primate_long_staggered.imec0.ap.meta", 373),
        ("NP-Ultra.meta", 206.5),
    ],
)
def test_tip_lengths(data, name, tip_um):
    assert read_probe(data / "ephys" / "spikeglx" / name).tip_um == tip_um


def test_an_assumed_tip_is_declared(data):
    assert "assumed" in read_probe(data / "ephys" / "spikeglx" / "phase3a.imec.ap.meta").notes[0]


def test_auxiliary_files_say_why_they_have_no_sites(data):
    with pytest.raises(ProbelocError, match=r"(?s)auxiliary.*ap\.meta"):
        read_probe(data / "ephys" / "spikeglx" / "sample3B_g0_t0.nidq.meta")


def test_imro_files_agree_with_probeinterface(data):
    files = [*(data / "ephys" / "imro").iterdir(), *(data / "channel_maps" / "neurocarto").glob("*.imro")]
    for file in files:
        if file.name == "test_non_standard.imro":
            with pytest.raises(ProbelocError, match="no known Neuropixels part"):
                read_probe(file)
            continue
        probe, (x_um, y_um) = read_probe(file), probeinterface.read_imro(file).contact_positions.T
        np.testing.assert_array_equal(probe.y_um, y_um)
        assert np.ptp(probe.x_um - x_um) == 0


def test_impossible_wiring_is_refused_with_its_sites(data, tmp_path):
    text = (data / "ephys" / "imro" / "test_multi_shank.imro").read_text()
    (tmp_path / "a.imro").write_text(text.replace("(1 0 0 0 1)", "(1 0 0 0 50)"))
    with pytest.raises(ProbelocError, match="channel 1 to shank 0, electrode 50: impossible wiring"):
        read_probe(tmp_path / "a.imro")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_by_an_editor_read_the_same(data, tmp_path, encoding):
    for name in ("spikeglx/NP2_2013_subset_channels.imec0.ap.meta", "openephys/OE_Neuropix-PXI-subset/settings.xml"):
        file = data / "ephys" / name
        (tmp_path / file.name.upper()).write_text(file.read_text(), encoding=encoding, newline="\r\n")
        np.testing.assert_array_equal(read_probe(tmp_path / file.name.upper()).y_um, read_probe(file).y_um)


def test_open_ephys_files_agree_with_their_own_positions(data):
    files = sorted((data / "ephys" / "openephys").rglob("*.xml"))
    assert len(files) == 14
    for file in files:
        root = ElementTree.parse(file).getroot()
        for element in root.iter("NP_PROBE"):
            serial = element.get("probe_serial_number")
            if element.get("isEnabled") == "0":
                with pytest.raises(ProbelocError, match="no one enabled probe"):
                    read_probe(file, stream=serial)
                continue
            if element.get("probe_part_number") == "NP1100":  # its rows lie 6 µm apart, and this file says 48
                with pytest.raises(ProbelocError, match="site positions that its own part number does not have"):
                    read_probe(file, stream=serial)
                continue
            probe, channels = read_probe(file, stream=serial), element.find("CHANNELS").attrib
            keys = sorted(channels, key=lambda key: int(key[2:]))
            if "subset" in str(file):
                flags = next(s.get("recording_state") for s in root.iter("STREAM") if s.get("recording_state"))
                keys = [key for key in keys if flags[int(key[2:])] == "1"]
                assert probe.channel.tolist() == list(range(len(keys))) and len(keys) < 384
            else:
                assert probe.channel.tolist() == [int(key[2:]) for key in keys], file
            shank = np.array([int(channels[key].partition(":")[2] or 0) for key in keys])
            x_um, y_um = ([float(element.find(f"ELECTRODE_{axis}POS").get(key)) for key in keys] for axis in "XY")
            early = root.findtext("INFO/VERSION").startswith("0.5")  # added the shank's offset to y, not to x
            np.testing.assert_array_equal(probe.shank, shank, str(file))
            np.testing.assert_array_equal(probe.y_um, y_um - 250 * shank * early, str(file))
            assert np.ptp(probe.x_um - x_um) == 0, file


def test_several_probes_need_a_choice_and_names_follow_the_streams(data):
    file = data / "ephys" / "openephys" / "OE_Neuropix-PXI-NP-Ultra" / "settings.xml"
    with pytest.raises(ProbelocError, match=r"(?s)describes 4 probes.*ProbeF"):
        read_probe(file)
    assert read_probe(file, stream="probed-AP").model == "NP1121"


def test_recordings_find_their_settings_or_say_that_they_are_missing(data):
    for file in (data / "ephys" / "openephys").rglob("*.oebin"):
        if "experiment4" in str(file):
            with pytest.raises(ProbelocError, match=r"holds no site positions, and the settings_4\.xml"):
                read_probe(file)
            continue
        probe, channels = read_probe(file), json.loads(file.read_text())["continuous"][0]["channels"][:384]
        electrodes = np.array([channel["channel_metadata"][0]["value"][0] for channel in channels])
        np.testing.assert_array_equal([probe.shank, probe.y_um], [electrodes // 1280, electrodes % 1280 // 2 * 15])
