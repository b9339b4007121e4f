"""Each format and its traps, on small files written from the descriptions of the formats."""

import sys

import numpy as np
import pandas as pd
import pytest
from walks_for_io import by_track, quietly, said, save_workbook, walks

from prwv_infer import InputError


@pytest.fixture
def read(tmp_path):
    def read(content, name="export.txt", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return quietly(tmp_path / name, **{"min_points": 2} | options)

    return read


def kind(tracks):
    return tracks.source["files"][0]["format"]


SPOTS = "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
NAMES = "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame\n"
UNITS = ",,,(quality),(micron),(micron),(micron),(sec),\n"
ROWS = (
    "c,3,0,Infinity,5,6,0.5,90,3\na,1,0,1,1,2,0.5,0,0\nd,4,ø,1,9,9,0.5,0,0\nb,2,0,1,3,4,0.5,30,1\ne,5,,1,7,7,0.5,0,0\n"
)


@pytest.mark.parametrize("header", [SPOTS + NAMES * 2 + UNITS, SPOTS + NAMES + UNITS, NAMES * 2 + UNITS])
def test_trackmate_spots_are_sorted_converted_and_flat(read, header):
    tracks = read(header + ROWS)
    assert by_track(tracks) == {"0": [(0, 1, 2), (0.5, 3, 4), (1.5, 5, 6)]}
    assert (kind(tracks), tracks.units, list(tracks.frame)) == ("TrackMate spots table", ("um", "min"), [0, 1, 3])
    assert said(tracks, "2 points that belong to no track")


def test_old_trackmate_table_is_text_named_xls(read):
    text = " \t" + SPOTS.replace(",", "\t") + "1\ta\t1\t7\t1\t1\t2\t0\t0\t0\n2\tb\t2\tNone\t1\t8\t8\t0\t0\t0\n"
    tracks = read(text + "3\tc\t3\t7\t1\t3\t4\t0\t60\t1\n", "spots.xls", pixel_size="2 um", dt="1 min")
    assert by_track(tracks) == {"7": [(0, 2, 4), (1, 6, 8)]}
    assert said(tracks, "If the image was calibrated")


def test_frames_with_two_daughters_are_left_out_and_not_bridged(read):
    points = [(0, 0), (1, 1), (2, 2), (2, 50), (3, 3), (3, 51), (4, 52), (5, 53)]
    tracks = read(SPOTS + "".join(f"s,{k},0,1,{x},{x},0,{f},{f}\n" for k, (f, x) in enumerate(points)))
    assert by_track(tracks) == {"0#1": [(0, 0, 0), (1, 1, 1)], "0#2": [(4, 52, 52), (5, 53, 53)]}
    assert said(tracks, "XML file has the links")


def model_xml(units='spatialunits="µm" timeunits="min"', interval=2, encoding="UTF-8"):
    """Spots 1-2 split into 3-4 and 5-6, which merge into 7-8. Track 1 is filtered out, and spot 11 has no track."""
    frames = {1: 0, 2: 1, 3: 2, 4: 3, 5: 2, 6: 4, 7: 5, 8: 6, 9: 0, 10: 1, 11: 0}
    spots = "".join(
        f'<Spot ID="{k}" FRAME="{f}" POSITION_T="{f * interval}" POSITION_X="{k}" POSITION_Y="{-k}" POSITION_Z="0"/>'
        for k, f in frames.items()
    )
    edge = '<Edge SPOT_SOURCE_ID="{}" SPOT_TARGET_ID="{}"/>'.format
    edges = "".join(edge(*link) for link in [(2, 1), (2, 3), (3, 4), (2, 5), (5, 6), (4, 7), (7, 6), (7, 8)])
    return (
        f'<?xml version="1.0" encoding="{encoding}"?>\n<TrackMate><Model {units}>'
        f'<AllSpots><SpotsInFrame>{spots}</SpotsInFrame></AllSpots><AllTracks><Track TRACK_ID="0">{edges}</Track>'
        f'<Track TRACK_ID="1">{edge(9, 10)}</Track></AllTracks><FilteredTracks><TrackID TRACK_ID="0"/></FilteredTracks>'
        '</Model><Settings><ImageData pixelwidth="0.5"/></Settings></TrackMate>'
    )


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "ISO-8859-1"])
def test_model_xml_is_cut_at_splits_and_merges(read, encoding):
    tracks = read(model_xml(encoding=encoding), encoding=encoding)
    assert sorted(by_track(tracks).values()) == [
        [(0, 1, -1), (2, 2, -2)],
        [(4, 3, -3), (6, 4, -4)],
        [(4, 5, -5), (8, 6, -6)],
        [(10, 7, -7), (12, 8, -8)],
    ]
    assert tracks.units == ("um", "min")
    assert said(tracks, "1 split and 1 merge")
    assert said(tracks, "1 track filtered out")


def test_calibrated_xml_is_not_scaled_again(read):
    tracks = read(model_xml(), pixel_size="0.65 um")
    assert tracks.fingerprint == read(model_xml()).fingerprint
    assert said(tracks, "own is 0.5 um, not 0.65 um")


def test_imagej_defaults_count_as_no_calibration(read):
    assert read(model_xml('spatialunits="pixel" timeunits="sec"', 1)).units == ("pixel", "frame")


DETECTIONS = '<detection t="4" x="1" y="2" z="0"/><detection t="6" x="3" y="4" z="0"/></particle>'


def test_simple_xml_counts_frames_and_reports_lost_branches(read):
    start = '<Tracks nTracks="9" spaceUnits="nm" frameInterval="30" timeUnits="s"><particle nSpots="3">'
    tracks = read(f"{start}{DETECTIONS}</Tracks>")
    assert by_track(tracks) == {"1": [(2, 0.001, 0.002), (3, 0.003, 0.004)]}
    assert said(tracks, "hop between sister cells")


def test_isbi_xml(read):
    tracks = read(f"<root><TrackContestISBI2012><particle>{DETECTIONS}</TrackContestISBI2012></root>")
    assert (by_track(tracks), tracks.units) == ({"1": [(4, 1, 2), (6, 3, 4)]}, ("pixel", "frame"))


MANUAL = [
    "1,1,10,20,-1,-1,9",
    "1,2,13,24,0.645,0.3225,9",
    "1,4,13,24,0,0,9",
    "2,1,7,8,-1,-1,9",
    "2,2,7,9,0.129,0.0645,9",
]


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        *(("Track n°,Slice n°,X,Y,Distance,Velocity,Pixel Value", e) for e in ("cp1252", "mac_roman", "gbk", "utf-8")),
        ("Track n,Slice n,X,Y,Distance,Velocity,Pixel Value", "ascii"),
        ("C1,C2,C3,C4,C5,C6,C7", "ascii"),
        (None, "ascii"),
    ],
)
def test_manual_tracking_and_ibidi_are_in_pixels(read, header, encoding, numbered):
    lines = [f"{k},{row}" if numbered else row for k, row in enumerate(MANUAL, 1)]
    lines = [" ," * numbered + header] * bool(header) + lines if header else lines
    tracks = read("\r\n".join(lines).replace(",", "\t" if numbered else ","), encoding=encoding)
    assert by_track(tracks) == {"1": [(1, 10, 20), (2, 13, 24), (4, 13, 24)], "2": [(1, 7, 8), (2, 7, 9)]}
    assert tracks.units == ("pixel", "frame")
    assert said(tracks, "defaults of the plugin")


def test_manual_tracking_id_reused_later_is_another_cell(read):
    rows = [*MANUAL[:2], "1,9,500,500,-1,-1,9", "1,10,501,500,1,1,9"]
    assert list(read("\n".join(["Track n,Slice n,X,Y,Distance,Velocity,Pixel Value", *rows])).lengths) == [2, 2]


MDF = """MTrackJ 1.5.1 Data File
Offset 10 0 0 0 0
Assembly 1
Cluster 1 FF0000
Track 1 FF0000 true
Point 1 1.0 2.0 1.0 5.0 1.0
Point 2 3.0 4.0 1.0 3.0 1.0
Cluster 2
Track 1 FF0000 false
Point 1 5.0 6.0 1.0 1.0 1.0
Point 2 7.0 8.0 1.0 2.0 1.0
End of MTrackJ Data File
"""


def test_mdf_keys_on_cluster_and_track(read):
    assert by_track(read(MDF)) == {"1:1": [(3, 13, 4), (5, 11, 2)], "2:1": [(1, 15, 6), (2, 17, 8)]}


def test_mtrackj_points_ignore_inserted_columns(read):
    tracks = read(
        "Nr,CID,TID,PID,x [micron] - start,x [micron],y [micron],t [mins],v [micron/min],?? [deg]\n"
        "1,1,1,1,0,1,2,60,NA,NA\n2,1,1,2,2,3,4,70,1,NA\n3,2,1,1,0,5,6,60,NA,NA\n4,2,1,2,2,7,8,80,1,NA\n"
    )
    assert by_track(tracks) == {"1:1": [(60, 1, 2), (70, 3, 4)], "2:1": [(60, 5, 6), (80, 7, 8)]}
    assert list(tracks.frame) == [6, 7, 6, 8]


IMARIS = [
    ["Position X", "Position Y", "Position Z", "Unit", "Category", "Collection", "Time", "TrackID", "ID"],
    [1, 2, 3, "µm", "Spot", "Position", 1, 1000000001, 0],
    [4, 5, 6, "µm", "Spot", "Position", 1, 1000000002, 1],
    [9, 9, 9, "µm", "Spot", "Position", 1, "", 2],
    [2, 3, 4, "µm", "Spot", "Position", 3, 1000000001, 3],
    [5, 6, 7, "µm", "Spot", "Position", 3, 1000000002, 4],
]
IMARIS_TRACKS = {"1000000001": [(2, 1, 2, 3), (6, 2, 3, 4)], "1000000002": [(2, 4, 5, 6), (6, 5, 6, 7)]}


@pytest.mark.parametrize("above", ["", "\nPosition\n ====== \n", "Position,,,,\n,,,,\n"])
@pytest.mark.parametrize("track", ["TrackID", "Parent"])
def test_imaris_csv(read, above, track):
    text = above + "".join(",".join(map(str, row)) + ",\n" for row in IMARIS).replace("TrackID", track)
    assert by_track(read(text, dt="2 min")) == IMARIS_TRACKS


def test_imaris_workbook_skips_other_statistics(tmp_path):
    speed = [["Speed"], ["Value", "Unit", "Category", "Time", "TrackID", "ID"], [1, "um/s", "Spot", 1, 1, 0]]
    path = save_workbook(tmp_path / "all.xlsx", {"Speed": speed, "Position": [["Position"], *IMARIS]})
    tracks = quietly(path, dt="2 min", min_points=2)
    assert (by_track(tracks), tracks.conditions) == (IMARIS_TRACKS, [None])


def test_pooled_imaris_table_keeps_movies_apart(read):
    rows = [
        f"{x},{x},0,um,{t},{t + 30},1,{name}\n" for name, s in (("a", 0), ("b", 5)) for x, t in ((s, 0), (s + 1, 30))
    ]
    tracks = read(
        "Position X,Position Y,Position Z,Unit,Birth [s],Death [s],Parent,Original Image Name\n" + "".join(rows)
    )
    assert (list(tracks.labels["movie"]), list(tracks.t)) == (["a", "b"], [0, 0.5, 0, 0.5])


@pytest.mark.parametrize("suffix", ["_50", ""])
def test_cellprofiler_follows_parents_not_labels(read, suffix):
    header = "ImageNumber,ObjectNumber,Location_Center_X,Location_Center_Y,TrackObjects_Label{0},"
    header += "TrackObjects_ParentImageNumber{0},TrackObjects_ParentObjectNumber{0}\n"
    rows = "1,1,0,0,nan,0,0\n2,1,1,1,nan,1,1\n3,1,2,2,nan,2,1\n3,2,9,9,nan,2,1\n4,1,8,8,nan,3,2\n5,1,3,3,nan,3,1\n"
    assert sorted(by_track(read(header.format(suffix) + rows)).values()) == [
        [(1, 0, 0), (2, 1, 1)],
        [(3, 2, 2), (5, 3, 3)],
        [(3, 9, 9), (4, 8, 8)],
    ]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("trackpy table", ",y,x,wtd_x,frame,particle\n0,2,1,9,0.0,5\n1,4,3,9,2.0,5\n"),
        ("tidy table", "ID,t,y,x\n5.0,0.0,2,1\n5.0,2.0,4,3\n"),
        (
            "btrack table",
            "ID t x y z parent root dummy\n5 0 1 2 0 5 5 False\n5 1 9 9 0 5 5 True\n5 2 3 4 0 5 5 False\n",
        ),
        ("ultrack table", "track_id,t,y,x,id,parent_track_id,parent_id\n5,0,2,1,11,-1,-1\n5,2,4,3,12,-1,11\n"),
        ("laptrack table", "frame,centroid-0,centroid-1,tree_id,track_id\n0,2,1,0,5\n2,4,3,0,5\n"),
        (
            "ilastik table",
            "frame,labelimageId,trackId,lineageId,Center_of_the_object_0,Center_of_the_object_1\n"
            "0,1,5,2,1,2\n0,2,1,1,7,7\n0,3,-1,1,6,6\n1,1,5,2,0,0\n1,2,1,1,8,8\n2,1,5,2,3,4\n",
        ),
    ],
)
def test_python_trackers(read, name, text):
    tracks = read(text)
    assert (kind(tracks), by_track(tracks)) == (name, {"5": [(0, 1, 2), (2, 3, 4)]})


def test_a_table_from_trackpy_itself():
    trackpy = pytest.importorskip("trackpy")
    trackpy.quiet()
    found = pd.DataFrame({"frame": [0, 0, 1, 1, 2, 2], "y": [0, 50, 1, 51, 2, 52.0], "x": [5, 9, 6, 8, 7, 7.0]})
    linked = trackpy.filter_stubs(trackpy.link(found, 5, link_strategy="recursive"), 2)
    assert sorted(by_track(quietly(linked)).values()) == [
        [(0, 5, 0), (1, 6, 1), (2, 7, 2)],
        [(0, 9, 50), (1, 8, 51), (2, 7, 52)],
    ]


def test_aprw_workbook_keeps_its_first_row_and_unequal_lengths(tmp_path):
    rows = [(1, 1, 0.5, 1), (1, 2, 1.5, 2), (1, 4, 2.5, 3), (2, 1, 7, 7), (2, 2, 8, 9)]
    tracks = quietly(save_workbook(tmp_path / "a.xlsx", {"Sheet1": rows, "Sheet2": []}), min_points=2)
    assert by_track(tracks) == {"1": [(1, 0.5, 1), (2, 1.5, 2), (4, 2.5, 3)], "2": [(1, 7, 7), (2, 8, 9)]}


def test_frame_before_id_without_a_header_is_not_misread(read):
    positions = walks(8, 12)
    text = "".join(f"{f},{c},{x:.2f},{y:.2f}\n" for f in range(12) for c, (x, y) in enumerate(positions[:, f]))
    found = read(text)
    assert list(found.lengths) == [12] * 8
    assert any("track = column 2, frame = column 1" in note for note in found.notes)
    assert list(read(text, columns={"frame": 1, "track": 2, "x": 3, "y": 4}).lengths) == [12] * 8


@pytest.mark.parametrize("header", [[], [["Movie", "Note", "Who", "Frame", "X", "Y"]]])
def test_diper_sheets_are_conditions_and_tracks_restart(tmp_path, header):
    # The third cell starts after the second has ended, so only its name tells them apart.
    cells = {"a": (1, 2, 3, 4), "b": (1, 2, 3), "c": (7, 8, 9)}
    rows = [["m", name, None, f, f + len(frames), f * 2] for name, frames in cells.items() for f in frames]
    tracks = quietly(save_workbook(tmp_path / "d.xlsx", {"control": header + rows, "drug": header + rows[:4]}))
    assert list(tracks.lengths) == [4, 3, 3, 4]
    assert list(tracks.labels["condition"]) == ["control"] * 3 + ["drug"]


def test_arrays(tmp_path):
    positions = walks(3, 5, 3)
    positions[1, 2] = np.nan
    tracks = quietly(positions)
    assert (list(tracks.lengths), tracks.dims) == ([5, 4, 5], 3)
    np.testing.assert_array_equal(tracks.positions, positions[~np.isnan(positions[..., 0])])
    napari = np.column_stack([tracks.cell, tracks.t, tracks.positions[:, ::-1]])
    np.save(tmp_path / "a.npy", napari)
    assert quietly(napari).fingerprint == quietly(tmp_path / "a.npy").fingerprint == tracks.fingerprint
    numbered = quietly(napari, columns={"track": 1, "frame": 2, "x": 5, "y": 4, "z": 3})
    assert numbered.fingerprint == tracks.fingerprint


def test_parquet_and_its_extra(tmp_path, monkeypatch):
    pd.DataFrame({"track": 2**60 + np.array([1, 1, 2, 2]), "t": [0, 1] * 2, "x": range(4)}).to_parquet(tmp_path / "p")
    assert list(quietly(tmp_path / "p", min_points=2).labels["track"]) == [str(2**60 + 1), str(2**60 + 2)]
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"prwv-infer\[parquet\]"):
        quietly(tmp_path / "p")


@pytest.mark.parametrize("version", [2, 3])
def test_geff_is_cut_scaled_and_masked(tmp_path, version, monkeypatch):
    import zarr

    group = zarr.open_group(tmp_path / "g.geff", mode="w", zarr_format=version)
    axes = [{"name": "t", "type": "time", "unit": "frame", "scale": 30, "scaled_unit": "second"}]
    axes += [{"name": name, "type": "space", "unit": "pixel", "scale": 2, "scaled_unit": "micrometer"} for name in "yx"]
    group.attrs["geff"] = {"directed": False, "axes": axes}
    group["nodes/ids"] = np.arange(10, 17)
    group["edges/ids"] = np.array([[11, 10], [11, 12], [13, 11], [12, 14], [13, 15], [15, 16]])
    for name, values in {"t": [0, 1, 2, 2, 3, 3, 4], "x": range(7), "y": range(10, 17)}.items():
        group[f"nodes/props/{name}/values"] = np.array(values)
    group["nodes/props/x/missing"] = np.arange(7) == 5
    assert sorted(by_track(quietly(tmp_path / "g.geff", min_points=2)).values()) == [
        [(0, 0, 20), (0.5, 2, 22)],
        [(1, 4, 24), (1.5, 8, 28)],
        [(1, 6, 26), (2, 12, 32)],
    ]
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(InputError, match=r"prwv-infer\[geff\]"):
        quietly(tmp_path / "g.geff")


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("LABEL,TRACK_ID,SPOT_SOURCE_ID,SPOT_TARGET_ID\ne,0,1,2\n", "table of links.*Export the Spots"),
        ("LABEL,TRACK_ID,NUMBER_SPOTS,NUMBER_GAPS,TRACK_X_LOCATION\nt,0,5,0,1\n", "summary of tracks.*Spots"),
        ("ImageNumber,ObjectNumber,TrackObjects_Label_15,TrackObjects_TrajectoryX_15\n1,1,1,0\n", "Location > Center"),
        (" \tTrack Number\tAccumulated distance [µm]\tEuclidean distance [µm]\n1\t1\t3\t2\n", "Manual Tracking table"),
        ("Speed,Unit,Category,Time,TrackID,ID\n1,um/s,Spot,1,1,0\n", "statistic Position"),
        ("1 0 9 0\n2 0 4 0\n3 5 9 2\n4 5 9 2\n", "Cell Tracking Challenge"),
        ("<html><body>Not found</body></html>", "no TrackMate or ISBI tracks"),
        (model_xml().replace('FRAME="6"', 'FRAME="6.5"'), "whole numbers"),
        (model_xml()[:-40], "cut short"),
        (model_xml().replace('ID="7" ', 'ID="70" '), "links do not match"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><Tracks>&b;</Tracks>', "entities"),
        (MDF[:-30], "cut short|damaged"),
    ],
)
def test_files_without_usable_positions_say_what_to_export(read, text, remedy):
    with pytest.raises(InputError, match=f"export.txt.*({remedy})"):
        read(text)
