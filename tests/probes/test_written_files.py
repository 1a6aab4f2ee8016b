"""Acquisition files that are written here give their sites, with no real data."""

import json

import numpy as np
import pytest

from napari_probeloc import ProbelocError, read_probe
from napari_probeloc.probes.neuropixels import load_part

# Neuropixels 1.0, with channels 0 and 1 on the second bank, which starts 3,840 µm up.
IMRO = "(0,384)" + "".join(f"({channel} {int(channel < 2)} 0 500 250 1)" for channel in range(384))


def read_written(file, text, **options):
    file.write_text(text)
    return read_probe(file, **options)


def test_an_imro_table_chooses_banks(tmp_path):
    probe = read_written(tmp_path / "a.imro", IMRO)
    assert (len(probe), probe.tip_um, probe.y_um[:5].tolist()) == (384, 209, [3840, 3840, 20, 20, 40])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (IMRO[:-3], "not a whole imro table"),
        (IMRO.rpartition("(")[0], "has 383 channels"),
        (IMRO.replace("(383 0", "(383 2"), "electrode 1151: no such site"),
        ("(24,384)" + "".join(f"({channel} 0 0 0 {channel})" for channel in range(384)), "impossible wiring"),
    ],
    ids=["cut", "short", "site", "wiring"],
)
def test_a_faulty_imro_table_is_refused(tmp_path, text, message):
    with pytest.raises(ProbelocError, match=message):
        read_written(tmp_path / "a.imro", text)


@pytest.mark.parametrize(("counts", "subset"), [("3,0,1", "1:2,10,768"), ("0,3,1", "385:386,394,768")])
def test_a_saved_subset_of_either_band_is_numbered_from_zero(tmp_path, counts, subset):
    text = f"acqApLfSy=384,384,1\nsnsApLfSy={counts}\nsnsSaveChanSubset={subset}\n~imroTbl={IMRO}\n"
    probe = read_written(tmp_path / "a.meta", text)
    assert (probe.channel.tolist(), probe.y_um.tolist()) == ([0, 1, 2], [3840, 20, 100])


@pytest.mark.parametrize("number", ["NP1000", "NP2003", "NP2013"])
def test_the_lowest_bank_of_each_shank_reaches_every_channel_once(number):
    assert (np.sort(load_part(number).compute_wiring()[:, :384]) == np.arange(384)).all()
    assert "lowest bank is assumed" in read_probe(number).notes[0]


def test_open_ephys_settings_give_the_saved_channels_of_a_recording(tmp_path):
    sites = read_written(tmp_path / "a.imro", IMRO)

    def element(tag, values):
        return f"<{tag} " + " ".join(f'CH{channel}="{value:.0f}"' for channel, value in enumerate(values)) + "/>"

    settings = f"""<SETTINGS><INFO><VERSION>0.6.7</VERSION></INFO><SIGNALCHAIN>
        <PROCESSOR name="Neuropix-PXI" libraryVersion="0.6.0"><STREAM name="ProbeA-AP"/><EDITOR>
        <NP_PROBE slot="2" port="1" dock="1" probe_serial_number="7" probe_part_number="NP1000" probe_name="1.0">
        {element("CHANNELS", sites.y_um >= 3840)}
        {element("ELECTRODE_XPOS", sites.x_um)}{element("ELECTRODE_YPOS", sites.y_um)}
        </NP_PROBE></EDITOR></PROCESSOR>
        <PROCESSOR name="Record Node"><STREAM name="ProbeA-AP" recording_state="{"011".ljust(384, "0")}"/></PROCESSOR>
        </SIGNALCHAIN></SETTINGS>"""
    probe = read_written(tmp_path / "settings.xml", settings, stream="probea")
    assert (probe.channel.tolist(), probe.y_um.tolist()) == ([0, 1], [3840, 20])
    with pytest.raises(ProbelocError, match='no one enabled probe "ProbeB"'):
        read_probe(tmp_path / "settings.xml", stream="ProbeB")
    (recording := tmp_path / "experiment1" / "recording1").mkdir(parents=True)
    structure = {"continuous": [{"channels": [{"channel_name": name} for name in ("AP2", "AP3", "AP_SYNC")]}]}
    assert read_written(recording / "structure.oebin", json.dumps(structure)).y_um.tolist() == [3840, 20]
