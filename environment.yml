# conda env create -f environment.yml
# Besides the package, this gives the `ipopt` executable for nlp_solver="ipopt".
name: pyomo-l0
channels:
  - conda-forge
dependencies:
  - python>=3.10,<3.14
  - ipopt
  - pip
  - pip:
      - -e .[test,lint]
