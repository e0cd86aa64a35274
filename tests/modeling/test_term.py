from problems import nearest

import pyomo_l0 as l0


def test_a_model_with_a_penalty_can_be_printed(capsys):
    m = nearest([3, 1])
    m.sparsity = l0.L0Penalty(m.x, rho=1)
    m.pprint()
    assert "L0Penalty" in capsys.readouterr().out


def test_weights_without_rho_are_pointed_out():
    m = nearest([3, 1])
    m.sparsity = l0.L0Penalty(m.x, weights=[100, 1], max_nonzeros=1)
    result = l0.solve(m)
    assert "weights of sparsity have no effect without rho" in result.message
    assert "no effect" not in l0.solve(m, rho=0.01).message + l0.path(m).message
