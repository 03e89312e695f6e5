import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

import napari_imlfista as iml
from napari_imlfista.io.side_files import read_mask, read_psf, read_wavelengths
from napari_imlfista.operators.psf_spec import PsfSpec


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "400.5\n500\n1600.25",
        "400.5\n\n500\n1600.25\n\n",
        "wavelength\n\n400.5\n\n500\n\n1600.25",
        "400.5, 500, 1600.25\r\n",
        "400.5,500,1600.25",
        "400.5 500\t1600.25",
        "400.5, 500,\n1600.25",
        "[400.5, 500, 1600.25]",
        "400,5\n500\n1600,25\n",
        "400,5;500;1600,25",
        "Date,2024-01-05\n0,4005 um\n0,5 um\n1,60025 um",
        "2024-01-05\n1 400.5\n2 500\n3 1600.25",
        "Camera 2\nBand 1 400,5\nBand 2 500\nBand 3 1600,25",
        "# from the maker\n\n400.5 nm\n500 nm\n1600.25 nm\n",
        "Wavelength (µm)\r0.4005\r0.5\r1.60025\r",
        "wavelength,400.5,500,1600.25",
        "1 400.5\n2 500\n3 1600.25\n",
        'Camera 2\nband,fwhm,"wavelength"\n1,5.1,"400.5"\n2,5.2,500\n,,\n3,5.3,1600.25\n',
        "sep=;\nName;Wellenlänge [Å]\nblau;4005\ngrün;5000\nIR;16002,5\n",
        "band;wavelength\n-;µm\n1;0,4005\n2;0,5\n3;1,60025",
        "band;wavelength\n1;400,5\n2;500\n3;1.600,25",
        "band;wavelength\n1;400,5\n2;500\n3;1\u00a0600,25",
        '400.5\n500\n"1,600.25"',
        "400,5\n500\n1\u00a0600,25",
        "400.5\n500\n1'600.25",
        "band,fwhm (nm),wavelength (nm)\n1,5,400.5\n2,6,500\n3,7,1600.25",
    ],
)
def test_wavelength_files(tmp_path, text, encoding):
    (tmp_path / "w.csv").write_bytes(text.encode(encoding))
    assert read_wavelengths(tmp_path / "w.csv").tolist() == [400.5, 500, 1600.25]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no numbers"),
        ("400\nn/a\n600", "line 2: 'n/a'"),
        ("n/a\n500\n600", "line 1: 'n/a'"),
        ("#DIV/0!\n500\n600", "line 1: '#DIV/0!'"),
        ("about 400.5\n500\n600", "line 1: 'about 400.5'"),
        ("400\n-500\n", "line 2: '-500'"),
        ("400 5\n500 7\n", "not clear which"),
        ("400 nm\n0.5 um\n", "mixes units"),
        ("900\n950\n1,000\n", "line 3.*thousands"),
        ("400\n\n600\n700", "line 2.*blank"),
        ('wavelength\n""\n600', "line 2.*blank"),
        ("400;;600", "line 1.*blank"),
        ("1,400\n2,\n3,600", "line 2.*blank"),
        ("band,wavelength\n1,\n2,500\n3,600", "line 2.*blank"),
        ("wavelength,fwhm\n,5\n500,6\n600,7", "line 2.*blank"),
        ("name,wavelength\nblue,\ngreen,500\nred,600", "line 2.*blank"),
        ("band wavelength fwhm\n1 400 5\n2  6\n3 600 7", "line 3.*blank"),
    ],
)
def test_bad_wavelength_files(tmp_path, text, cause):
    (tmp_path / "w.txt").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_wavelengths(tmp_path / "w.txt")


@pytest.mark.parametrize(
    "text",
    [
        "0 1.5 0\n2 4 1e-1\n",
        "% bead 3\n  0\t1.5\t0\n  2\t4\t0.1\n\n",
        "\ufeff0,1.5,0,\r\n2,4,0.1,\r\n",
        "0;1,5;0\n2;4;0,1\n",
        "0 1,5 0\n2 4 0,1\n",
        'a,b,c\n"0","1,5","0"\n"2","4","0,1"\n',
        ",0,1,2\n0,0,1.5,0\n1,2,4,0.1\n",
        '"","V1","V2","V3"\n"1",0,1.5,0\n"2",2,4,0.1\n',
        " \tX0\tX1\tX2\n0\t0\t1.5\t0\n1\t2\t4\t0.1\n",
        "[[0, 1.5, 0],\n [2, 4, 0.1]]",
    ],
)
def test_psf_tables(tmp_path, text):
    (tmp_path / "psf.csv").write_bytes(text.encode())
    assert read_psf(tmp_path / "psf.csv")[0].tolist() == [[0, 1.5, 0], [2, 4, 0.1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2\n3\n", "line 2: 1 values"),
        ("1,2\nx,4\n", "line 2: 'x'"),
        ("#N/A,2\n3,4\n", "line 1: '#N/A'"),
        ('1,2\n3,"1,400"\n', "line 2.*thousands"),
        ("1.400;2\n3;4\n", "line 1.*thousands"),
    ],
)
def test_bad_psf_tables(tmp_path, text, cause):
    (tmp_path / "psf.txt").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_psf(tmp_path / "psf.txt")


def test_a_spreadsheets_thousands_are_no_column_and_no_heading(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("1\u00a0600,5\n1\u00a0700,5\n".encode("cp1252"))
    assert read_wavelengths(path).tolist() == [1600.5, 1700.5]
    path.write_text("1'200;5\n3;4")
    assert read_psf(path)[0].tolist() == [[1200, 5], [3, 4]]


@pytest.mark.parametrize("encoding", ["mac_roman", "cp850"])
@pytest.mark.parametrize("title", ["Wavelength (Å)", "Ångström"])
def test_a_unit_that_cannot_be_decoded_is_not_passed_over(tmp_path, title, encoding):
    (tmp_path / "w.csv").write_text(f"{title}\n4000\n5000", encoding)
    with pytest.raises(ValueError, match="UTF-8"):
        read_wavelengths(tmp_path / "w.csv")


def test_psf_with_bands_is_one_for_each(tmp_path, values):
    iml.write(tmp_path / "psf.tif", values, channel_axis=-1)
    kernels, _ = read_psf(tmp_path / "psf.tif")
    assert isinstance(kernels, list)
    np.testing.assert_array_equal(np.dstack(kernels), values)


def test_psf_descriptions():
    def parse_psf(text):
        return PsfSpec.parse(text).kernel()

    np.testing.assert_array_equal(parse_psf("Gaussian: 20, 3.6"), iml.gaussian_psf(20, 3.6))
    np.testing.assert_array_equal(parse_psf("disk:3"), iml.disk_psf(3))
    np.testing.assert_array_equal(parse_psf("motion:15,-30"), iml.motion_psf(15, -30))
    for spec in ("gaussian:3", "gaussian:3.5,1", "airy:2", "disk:x", "disk", "disk:1e9"):
        with pytest.raises(ValueError, match="PSF"):
            parse_psf(spec)


@pytest.mark.parametrize("mode", ["1", "L", "RGB", "RGBA"])
def test_painted_mask_is_one_plane(tmp_path, mode):
    Image.fromarray(np.eye(3, 4, dtype=np.uint8) * 255).convert(mode).save(tmp_path / "m.png")
    np.testing.assert_array_equal(read_mask(tmp_path / "m.png"), np.eye(3, 4, dtype=bool))


def test_a_psf_file_of_several_images_takes_a_name_in_brackets(tmp_path):
    psfs = [fits.ImageHDU(iml.gaussian_psf(n, 1), name=f"SIDE{n}") for n in (5, 9)]
    fits.HDUList([fits.PrimaryHDU(), *psfs]).writeto(tmp_path / "psf.fits")
    with pytest.raises(ValueError, match=r"SIDE5.*SIDE9.*psf\.fits\[NAME\]"):
        read_psf(tmp_path / "psf.fits")
    (tmp_path / "r.toml").write_text('version = 1\npsf = "psf.fits[SIDE9]"')
    assert np.shape(iml.Recipe.load(tmp_path / "r.toml").psf) == (9, 9)
