"""The calls of IPOPT, HiGHS, SCIP, Gurobi and DAQP."""
