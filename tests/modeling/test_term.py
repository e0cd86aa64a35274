from problems import nearest

import pyomo_l0 as l0


def test_a_model_with_a_penalty_can_be_printed(capsys):
    m = nearest([3, 1])
    m.sparsity = l0.L0Penalty(m.x, rho=1)
    m.pprint()
    assert "L0Penalty" in capsys.readouterr().out
