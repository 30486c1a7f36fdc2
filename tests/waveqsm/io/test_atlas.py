import nibabel
import numpy as np
import pytest

from waveqsm import InputError
from waveqsm.io.atlas import read_atlas

NAMES = {3: "Left Caudate", 75: "Pallidum_R"}
TABLES = {
    "bids": ("a.tsv", "index\tname\tcolor\n3\tLeft Caudate\t#ff0000\n75\tPallidum_R\t#00ff00\n"),
    "reordered": ("a.tsv", "abbreviation\tname\tindex\nC\tLeft Caudate\t3\nP\tPallidum_R\t75\n"),
    "aal": ("a.nii.txt", "3 Left Caudate 7001\r\n75 Pallidum_R 7022\r\n\r\n"),
    "freesurfer": (
        "a_LUT.txt",
        "#No. Label Name: R G B A\n0 Unknown 0 0 0 0\n"
        "  3\tLeft Caudate   122 186 220 0\n75  Pallidum_R  12  48 255 0\n",
    ),
    "itk-snap": ("a.txt", '3 255 0 0 1 1 1 "Left Caudate"\n75 0 255 0 1 1 1 "Pallidum_R"\n'),
    "no headings": ("a.csv", "Left Caudate,3\nPallidum_R,75"),
    "pandas": ("a.csv", ",id,label\n0,3.0,Left Caudate\n1,75.0,Pallidum_R\n"),
    "excel": ("A.CSV", '\ufeffAtlas 2;\n\nID;Region\n3;"Left Caudate"\n;\n75;Pallidum_R \n'),
}


def write(folder, values=(0, 3, 75), affine=np.eye(4)):  # noqa: B008
    image = nibabel.Nifti1Image(np.resize(np.float32(values), (3, 3, 3)), affine)
    image.to_filename(folder / "a.nii.gz")
    return folder / "a.nii.gz"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(("name", "text"), TABLES.values(), ids=TABLES)
def test_each_spelling_of_the_table_gives_the_same_names(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert read_atlas(write(tmp_path)).names == NAMES


def test_a_table_of_colours_names_nothing(tmp_path):
    (tmp_path / "a.nii.lut").write_bytes(bytes(range(256)) * 3)
    assert read_atlas(write(tmp_path)).names == {}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,Caudate\n1,Putamen\n", "counts from 0"),
        ("Caudate\nPutamen\n", "names none"),
        ("1,Caudate\n2,Putamen\n1,Pallidum\n", "line 3: label 1 already"),
    ],
)
def test_a_table_that_would_misname_regions_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_atlas(write(tmp_path, (0, 1, 2)))


@pytest.mark.parametrize(
    ("values", "affine", "cause"),
    [((0, 0.4), np.eye(4), "whole numbers"), (0, np.eye(4), "no labels"), (1, None, "left and")],
)
def test_an_image_that_is_no_atlas_is_refused(tmp_path, values, affine, cause):
    with pytest.raises(InputError, match=cause):
        read_atlas(write(tmp_path, values, affine))
