import numpy as np
import pyomo.environ as pyo
import pytest
import redispatch
from problems import values
from readers.matpower import read_matpower

import pyomo_l0 as l0

CASE = """function mpc = three_buses
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3  0  0 0  0 1 1 0 230 1 1.1 0.9;
  2 2 40 10 0  0 1 1 0 230 1 1.1 0.9;
  7 1 90 30 2 15 1 1 0 230 1 1.1 0.9;
  9 4 50  0 0  0 1 1 0 230 1 1.1 0.9; % isolated
];
mpc.gen = [
  1 0 0 100 -100 1 100 1 200 0;
  7 0 0 100 -100 1 100 0 200 0;
  2, 0, 0, Inf, -Inf, ...
     1, 100, 1, 200, 10
];
mpc.gencost = [
  2 0 0 3 0.01 10 5;
  2 0 0 2 1 0 0;
  2 0 0 2 30 0 0;
];
mpc.branch = [
  1 2 0.01 0.10 0.04  0 0 0 0    0 1 -360 1;
  1 7 0.02 0.20 0.02 50 0 0 0.97 3 1 0 0;
  2 7 0.01 0.15 0     0 0 0 0    0 1 -30 30;
  1 7 0.01 0.01 0     0 0 0 0    0 0 -30 30;
  7 9 0.01 0.01 0     0 0 0 0    0 1 -30 30;
];
"""


@pytest.fixture
def file(tmp_path):
    def written(content=CASE):
        (tmp_path / "case.m").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "case.m"

    return written


def test_the_dispatch_meets_the_equations_in_complex_form(file):
    m = redispatch.cheapest_dispatch(read_matpower(file()))
    assert (list(m.voltage), list(m.real), list(m.angle_limit)) == ([1, 2, 7], [1, 3], [1, 3])
    assert list(m.line_limit) == [(2, "start"), (2, "end")]
    admittances = np.diag([0, 0, 0.02 + 0.15j])
    for ends, impedance, charging, tap in (
        ([0, 1], 0.01 + 0.1j, 0.04, 1),
        ([0, 2], 0.02 + 0.2j, 0.02, 0.97 * np.exp(1j * np.radians(3))),
        ([1, 2], 0.01 + 0.15j, 0, 1),
    ):
        series, own = 1 / impedance, 1 / impedance + 0.5j * charging
        admittances[np.ix_(ends, ends)] += [[own / abs(tap) ** 2, -series / np.conj(tap)], [-series / tap, own]]
    voltages = values(m.voltage) * np.exp(1j * np.array(values(m.angle)))
    generated = np.r_[values(m.real) + 1j * np.array(values(m.reactive)), 0]
    assert voltages * np.conj(admittances @ voltages) == pytest.approx(
        generated - [0, 0.4 + 0.1j, 0.9 + 0.3j], abs=1e-6
    )
    first, third = 100 * generated.real[:2]
    assert pyo.value(m.cost) == pytest.approx(0.01 * first**2 + 10 * first + 5 + 30 * third)
    assert m.angle[2].value == pytest.approx(-np.radians(1), abs=1e-6)


@pytest.mark.parametrize("arguments", [{}, {"rho": 1000}, {"max_nonzeros": 1}])
def test_one_generator_takes_up_a_small_increase(arguments):
    m = redispatch.build_model(buses=6, **arguments)
    before = np.array(values(m.real))
    result = l0.solve(m)
    assert result.nonzeros == np.count_nonzero(values(m.real) - before) == 1
    assert m.cost.active == bool(arguments) and sum(values(m.real)) > 1.02 * before.sum()


def test_encodings_line_ends_and_block_comments_change_nothing(file):
    plain = read_matpower(file())
    for content in (CASE.encode("utf-16"), CASE.replace("\n", "\r\n"), CASE + "%{\nmpc.baseMVA = 1;\n%}\n"):
        assert read_matpower(file(content)) == plain


def test_rows_on_one_line_names_and_an_end_are_no_code(file):
    plain = read_matpower(file())
    assert read_matpower(file(CASE.replace(";\n  ", "; "))) == plain
    assert read_matpower(file(CASE + "mpc.bus_name = {\n'5% tap';\n'B'};  % it's a name\nend\n")) == plain


def test_two_reference_buses_are_fixed_at_the_angles_of_the_file(file):
    case = CASE.replace("2 2 40 10 0  0 1 1 0", "2 3 40 10 0  0 1 1 -0.5")
    angle = redispatch.cheapest_dispatch(read_matpower(file(case))).angle
    assert (angle[1].value, angle[2].value) == (0, np.radians(-0.5))


@pytest.mark.parametrize(
    ("content", "pattern"),
    [
        ("", "mpc.version is missing"),
        (CASE.replace("'2'", "'1'"), "version 1"),
        (CASE[:-20], "line 21: .mpc.branch.*cut short"),
        (CASE.replace("90 30", "90 n/a"), "mpc.bus, row 3, QD: 'n/a'"),
        (CASE.replace("90 30", "90,5 30"), "mpc.bus, row 3 has 14 columns, not 13"),
        (CASE.replace("90 30", "Inf 30"), "mpc.bus, row 3, PD: inf is not a finite"),
        (CASE.replace("  9 4", "  7 4"), "mpc.bus, row 4.*appears twice"),
        (CASE.replace("  1 3 ", "  1 2 "), "no reference bus"),
        (CASE.replace("  2 7 0.01", "  2 8 0.01"), "mpc.branch, row 3: there is no bus 8"),
        (CASE.replace("0.01 0.15", "0 0"), "mpc.branch, row 3.*no impedance"),
        (CASE.replace("200, 10", "5, 10"), "least real power"),
        (CASE.replace("2 0 0 3", "1 0 0 3"), "mpc.gencost, row 1.*piecewise"),
        (CASE.replace("2 0 0 3", "2 0 0 4"), "4 coefficients, but has 3"),
        (CASE.replace("  2 0 0 2 1 0 0;\n", ""), "2 rows for 3 generators"),
        (CASE + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;", "line 28: .mpc.bus.*is code"),
        (CASE + "mpc.gen(mpc.gen(:, 9) >= 200, 8) = 0;", "line 28: .mpc.gen.*is code"),
        (CASE + "\nmpc = ext2int(mpc);", "line 29: .*ext2int.*is code"),
        (CASE + "if heavy\nmpc.note = 1;\nend", "line 28: 'if heavy' is code"),
        (CASE.replace("= 100;", "= 100 * 2;"), "line 3: .*is code"),
        (CASE.replace("];\nmpc.gen =", "] / 1e3;\nmpc.gen ="), "line 4: .*is code"),
        (CASE + "mpc.baseMVA = 10;", "baseMVA is set a second time"),
        (CASE + "mpc.dcline = [1 2 1];", "DC lines"),
    ],
    ids=lambda text: text if len(text) < 60 else "",
)
def test_damage_is_named(file, content, pattern):
    with pytest.raises(l0.ModelError, match=f"case.m: .*{pattern}"):
        read_matpower(file(content))
