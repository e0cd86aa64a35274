import gzip

import flux
import numpy as np
import pyomo.environ as pyo
import pytest
from problems import values
from readers.sbml import read_sbml

import pyomo_l0 as l0


def reaction(name, lower, used, made=None, amount=1):
    products = f'<listOfProducts><speciesReference species="{made}" stoichiometry="{amount}"/></listOfProducts>'
    return f"""<reaction id="R_{name}" fbc:lowerFluxBound="{lower}" fbc:upperFluxBound="most">
      <listOfReactants><speciesReference species="{used}" stoichiometry="1"/></listOfReactants>
      {products if made else ""}
    </reaction>"""


SBML = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"
      xmlns:fbc="http://www.sbml.org/sbml/level3/version1/fbc/version2">
  <model fbc:strict="true">
    <listOfParameters>
      <parameter id="zero" value="0"/><parameter id="fed" value="-10"/><parameter id="most" value="INF"/>
    </listOfParameters>
    <listOfSpecies>
      <species id="a"/><species id="b"/><species id="c"/><species id="cell" boundaryCondition="true"/>
    </listOfSpecies>
    <listOfReactions>
      {reaction("EX_a", "fed", "a")}
      {reaction("EX_b", "fed", "b")}
      {reaction("good", "zero", "a", "c", 2)}
      {reaction("poor", "zero", "a", "c", 1)}
      {reaction("other", "zero", "b", "c", 0.5)}
      {reaction("grow", "zero", "c", "cell")}
    </listOfReactions>
    <fbc:listOfObjectives fbc:activeObjective="growth">
      <fbc:objective fbc:id="growth" fbc:type="maximize"><fbc:listOfFluxObjectives>
        <fbc:fluxObjective fbc:reaction="R_grow" fbc:coefficient="1"/>
      </fbc:listOfFluxObjectives></fbc:objective>
    </fbc:listOfObjectives>
  </model>
</sbml>"""


@pytest.fixture
def file(tmp_path):
    def written(content=SBML, name="network.xml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return written


def test_plain_compressed_and_utf16_files_agree(file):
    for path in (file(), file(gzip.compress(SBML.encode()), "a.xml.gz"), file(SBML.encode("utf-16"), "b.xml")):
        network = read_sbml(path)
        assert network.stoichiometry.toarray().tolist() == [
            [-1, 0, -1, -1, 0, 0],
            [0, -1, 0, 0, -1, 0],
            [0, 0, 2, 1, 0.5, -1],
        ]
        assert network.greatest_uptakes().tolist() == [10, 10, 0, 0, 0, 0]
        assert network.parsimonious_fluxes() == pytest.approx([-10, -10, 10, 0, 10, 25])


def test_version_3_of_fbc_is_read_unless_it_adds_to_the_model(file):
    newer = SBML.replace("fbc/version2", "fbc/version3")
    assert read_sbml(file(newer)).greatest_growth() == pytest.approx(25)
    with pytest.raises(l0.ModelError, match="linear term"):
        read_sbml(file(newer.replace("fbc:coefficient", 'fbc:variableType="quadratic" fbc:coefficient')))
    extra = "<fbc:listOfUserDefinedConstraints><fbc:userDefinedConstraint/></fbc:listOfUserDefinedConstraints>"
    with pytest.raises(l0.ModelError, match="userDefinedConstraint"):
        read_sbml(file(newer.replace("</model>", f"{extra}</model>")))


def test_submodels_are_refused(file):
    package = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level='
    submodels = '<comp:listOfSubmodels><comp:submodel comp:id="s" comp:modelRef="other"/></comp:listOfSubmodels>'
    with pytest.raises(l0.ModelError, match="<submodel> is not supported"):
        read_sbml(file(SBML.replace("level=", package).replace("</model>", f"{submodels}</model>")))


@pytest.mark.parametrize(
    ("arguments", "nonzeros", "least_growth"),
    [
        ({"share": 0.9}, 5, 22.5),
        ({"share": 0.5}, 3, 12.5),
        ({"count": "uptakes", "growth": 15}, 1, 15),
        ({"count": "uptakes", "growth": 1, "max_nonzeros": 1}, 1, 20),
        ({"count": "changes", "knock_out": "good"}, 3, 13.5),
    ],
)
def test_each_question(file, arguments, nonzeros, least_growth):
    m = flux.build_model(str(file()), **arguments)
    assert l0.solve(m).nonzeros == nonzeros
    assert pyo.value(m.growth) >= least_growth - 1e-6


def test_the_generated_network_is_balanced_after_its_knock_out():
    m, network = flux.build_model(count="changes", species=10), flux.generated(10, 0)
    assert 0 < l0.solve(m, search=False).nonzeros < len(network.reactions)
    assert np.abs(network.stoichiometry @ values(m.flux)).max() < 1e-6


@pytest.mark.parametrize(
    ("old", "new", "pattern"),
    [
        ("</sbml>", "", r"line \d+: .*XML"),
        ('level="3"', 'level="2"', "level 2"),
        ("fbc/version2", "fbc/version1", "version 2 or 3 of the fbc"),
        ("<listOfSpecies>", "<listOfRules><assignmentRule/></listOfRules><listOfSpecies>", "assignmentRule"),
        ('value="-10"', 'value="-10,5"', "line 6: .*value.*must be a double"),
        ('id="fed"', 'id="food"', "lowerFluxBound of R_EX_a is 'fed'"),
        ('value="INF"', 'value="-20"', "R_EX_a has no flux between"),
        (' fbc:upperFluxBound="most"', "", "upperFluxBound of R_EX_a is ''"),
        (' stoichiometry="2"', "", "stoichiometry of c in R_good is missing"),
        ('<species id="b"/>', "", "R_EX_b uses 'b'"),
        ("R_poor", "R_good", "R_good appears 2 times"),
        ('fbc:reaction="R_grow"', 'fbc:reaction="R_gone"', "objective uses 'R_gone'"),
        ("maximize", "minimize", "must be maximize"),
    ],
)
def test_damage_is_named(file, old, new, pattern):
    with pytest.raises(l0.ModelError, match=f"network.xml: .*{pattern}"):
        read_sbml(file(SBML.replace(old, new)))


@pytest.mark.parametrize(
    ("arguments", "pattern"),
    [
        ({"count": "genes"}, "one of fluxes"),
        ({"share": 90}, "between 0 and 1"),
        ({"knock_out": "x"}, "no reaction 'x'"),
    ],
)
def test_bad_arguments(arguments, pattern):
    with pytest.raises(l0.ModelError, match=pattern):
        flux.build_model(**arguments)
