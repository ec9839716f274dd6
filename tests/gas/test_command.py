"""`psi4-elda gas`."""

import argparse

import pytest
from matplotlib.image import imread

from psi4_elda import gas
from psi4_elda.cli import gas as command
from psi4_elda.errors import InputError


def run(*words):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.execute(parser.parse_args(words))


def tables(text):
    """Each table's rows as lists of cells, by title."""
    blocks = [block.splitlines() for block in text.split("\n\n")]
    return {lines[0]: [line.split() for line in lines[3:]] for lines in blocks}


def test_no_arguments_prints_every_table_and_writes_nothing(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run() == 0
    printed = tables(capsys.readouterr().out)
    unpolarised, polarised, cofe, *fits = printed.values()
    # Textbook values at r_s = 1: kinetic, exchange and PW92.
    assert unpolarised[1][:4] == ["1", "1.104951", "-0.458165", "-0.059774"]
    assert [row[2] for row in cofe] == [row[2] for row in polarised]
    assert [len(table) for table in fits] == [8, 4, 8, 4]
    as_printed, refit = printed["cofe parameters"][-2:]
    assert (as_printed[1], as_printed[3]) == ("printed", "0.1260")
    assert (refit[1], refit[3]) == ("refit", "0.1259")
    assert not list(tmp_path.iterdir())


def test_options_choose_the_gases(capsys):
    run("--rs", "3", "--zeta", "1", "--fbar", "1.5")
    printed = tables(capsys.readouterr().out)
    (polarised,) = printed["Polarised gas, zeta = 1 (hartree per particle)"]
    (cofe,) = printed["cofe gas, fbar = 1.5 (hartree per particle)"]
    assert float(polarised[4]) == pytest.approx(gas.rpw92_correlation(3, 1), abs=5e-7)
    columns = (
        gas.cofe_kinetic,
        gas.cofe_exchange,
        gas.cofe_hartree,
        gas.cofe_correlation,
        gas.cofe_rpa_correlation,
    )
    expected = [3, *(energy(3, 1.5) for energy in columns)]
    assert list(map(float, cofe)) == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(("name", "value"), [("rs", "-1"), ("zeta", "nan"), ("fbar", "3")])
def test_a_bad_value_is_refused_before_any_output(name, value, capsys):
    with pytest.raises(InputError, match=f"^{name} must be"):
        run(f"--{name}", value)
    assert capsys.readouterr().out == ""


def test_figures_are_drawn_into_a_new_folder(tmp_path, capsys):
    folder = tmp_path / "new" / "figures"
    assert run("--figures", str(folder)) == 0
    output, paths = capsys.readouterr().out, list(folder.iterdir())
    assert len(paths) == 7
    for path in paths:
        assert str(path) in output
        image = imread(path)
        # Axes and text are grey, so coloured pixels are curves.
        assert (abs(image[..., 0] - image[..., 2]) > 0.3).sum() > 500


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="not a folder"):
        run("--figures", str(tmp_path / "taken"))
