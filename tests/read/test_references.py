"""A TIFF may name its siblings, and nothing else. Nor does a name lead HDF5 past its check."""

import struct

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from beckmann import read

PLANES = np.arange(60, dtype=np.uint8).reshape(2, 5, 6)
PATHS = ["{root}/b.tif", "../b.tif", "inner/b.tif", "..\\b.tif", "C:b.tif"]


@pytest.fixture
def folder(tmp_path):
    """With the second plane in it, below it and above it."""
    (tmp_path / "set/inner").mkdir(parents=True)
    for place in ("", "set", "set/inner"):
        tifffile.imwrite(tmp_path / place / "b.tif", PLANES[1])
    return tmp_path / "set"


def write_ome(path, other, itself="a.tif"):
    parts = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{z}</UUID></TiffData>'
        for z, name in enumerate([itself, other])
    )
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
        'UUID="urn:uuid:0"><Image ID="Image:0"><Pixels DimensionOrder="XYZCT" Type="uint8" '
        f'SizeX="6" SizeY="5" SizeZ="2" SizeC="1" SizeT="1">{parts}</Pixels></Image></OME>'
    )
    tifffile.imwrite(path, PLANES[0], description=xml, metadata=None)
    return path


@pytest.mark.parametrize("itself", ["a.tif", "D:\\old\\a.tif"])
def test_an_ome_set_in_one_folder(folder, itself):
    assert_array_equal(read(write_ome(folder / "a.tif", "b.tif", itself)).values, PLANES)


@pytest.mark.parametrize("other", PATHS)
def test_ome_follows_no_path(folder, other):
    with pytest.raises(ValueError, match=r"b\.tif', and paths are never followed"):
        read(write_ome(folder / "a.tif", other.format(root=folder.parent)))


@pytest.mark.parametrize("other", ["b.tif", *PATHS])
def test_an_ndtiff_index_follows_no_path(folder, monkeypatch, other):
    monkeypatch.setattr(tifffile.TiffFile, "is_ndtiff", True)  # tifffile cannot write the mark.
    tifffile.imwrite(folder / "a.tif", PLANES[0], metadata=None)
    with (folder / "NDTiff.index").open("wb") as index:
        for z, name in enumerate(["a.tif", other.format(root=folder.parent)]):
            for text in (f'{{"z": {z}}}'.encode(), name.encode()):
                index.write(struct.pack("<I", len(text)) + text)
            index.write(struct.pack("<IiiiiIii", 0, 6, 5, 0, 0, 0, 0, 0))
    if other == "b.tif":
        assert_array_equal(read(folder / "a.tif").values, PLANES)
    else:
        with pytest.raises(ValueError, match="never followed"):
            read(folder / "a.tif")


def test_minc_named_as_half_of_a_pair(tmp_path):
    (tmp_path / "other").write_bytes(PLANES.astype("f4").tobytes())
    with h5py.File(tmp_path / "a.img", "w") as file:
        for name, size in zip(("zspace", "yspace", "xspace"), PLANES.shape, strict=True):
            file[f"minc-2.0/dimensions/{name}"] = 0
            file[f"minc-2.0/dimensions/{name}"].attrs.update(
                spacing=np.bytes_("regular__"), length=size
            )
        group = file.create_group("minc-2.0/image/0")
        outside = [(str(tmp_path / "other"), 0, 4 * PLANES.size)]
        image = group.create_dataset("image", PLANES.shape, "f4", external=outside)
        image.attrs["dimorder"] = np.bytes_("zspace,yspace,xspace")
        group["image-min"], group["image-max"] = 0.0, 1.0
    with pytest.raises(ValueError, match="never followed"):
        read(tmp_path / "a.img")
    (tmp_path / "a.hdr").touch()
    with pytest.raises(ValueError, match="NIfTI file is truncated or damaged"):
        read(tmp_path / "a.img")
