"""A cell with a prefix or a unit gives the number that was meant, or is refused."""

import pytest

import gpsade
from gpsade.cli.measurements import read_measurements


@pytest.fixture
def column(tmp_path):
    def read(cells, unit=""):
        rows = "".join(f"{i};{cell}\n" for i, cell in enumerate(cells.split("|")))
        (tmp_path / "table.csv").write_text(f"t;y\n{rows}", "utf-8")
        return read_measurements(tmp_path / "table.csv", "y", unit).tolist()

    return read


@pytest.mark.parametrize(
    ("cells", "unit", "values"),
    [
        ("470|4.7k|4k7|4K7|4R7|1meg|−2.2 µ|4.7n", "", [470, 4700, 4700, 4700, 4.7, 1e6, -2.2e-6, 4.7e-9]),
        ("4,7 kΩ|1 MOhm|100 Ω|0", "Ω", [4700, 1e6, 100, 0]),
        ("3 mm|4", "mm", [3, 4]),
        ("3 mm|2 m", "m", [0.003, 2]),
        ("300K|1,5 K", "K", [300, 1.5]),
        ("1,234k|4,7k", "", [1234, 4700]),
        ("1,234k|4.7k", "", [1234000, 4700]),
    ],
)
def test_a_cell_is_read_exactly(column, cells, unit, values):
    assert column(cells, unit) == values


@pytest.mark.parametrize(
    ("cell", "unit", "message"),
    [
        ("5m", "", "a prefix or a unit"),
        ("5m", "s", "a prefix or a unit"),
        ("5m", "m", "in metres, or in thousandths"),
        ("300K", "", "a prefix or a unit"),
        ("300k", "K", "a prefix or a unit"),
        ("1M", "Ω", "a prefix or a unit"),
        ("1m75", "", "isn't a number"),
        ("12 ms", "", "no declared unit"),
        ("12 ms", "V", "isn't in V"),
        ("3 m", "mm", "a prefix or a unit"),
        ("2k", "kΩ", "so has its unit"),
        ("1.234k", "", "may mean 1.234 or 1234"),
        ("4.7k7", "", "isn't a number"),
        ("22|10 nF", "F", "may be in F, or in the unit of '10 nF'"),
    ],
)
def test_a_cell_that_could_be_misread_is_refused(column, cell, unit, message):
    with pytest.raises(ValueError, match=f"row 2, column 'y': .*{message}"):
        column(cell, unit)


def test_a_row_of_quantities_is_not_taken_for_a_remark(tmp_path):
    (tmp_path / "sweep.csv").write_text("f,v\nHz,V\n100,2 V\n1k,1 V\n10k,5 mV\n2 sweeps averaged,\n")
    assert read_measurements(tmp_path / "sweep.csv", "f", "Hz").tolist() == [100, 1e3, 1e4]
    assert read_measurements(tmp_path / "sweep.csv", "v", "V").tolist() == [2, 1, 0.005]


def test_data_may_have_them_in_variables_settings_and_outputs():
    bounds = {"r": gpsade.Series("E6", "1k", "10k", "Ω"), "c": ("1 nF", "1 µF"), "kind": gpsade.Choice(["1k", "2k"])}
    data = {"r": ["4k7"], "c": ["10 nF"], "kind": ["2k"], "load": ["5 pF"], "power": ["3 mW"], "part": ["2n2"]}
    options = {"goals": {"power": "min"}, "units": {"power": "W"}, "conditions": {"load": ["5 pF"]}}
    result = gpsade.Optimizer(bounds, budget=2, data=data, **options).result()
    assert result.x == {"r": 4700, "c": 1e-8, "kind": "2k"} and result.fun == 0.003
    assert result.data.outputs["part"].tolist() == ["2n2"]
