from inspect import signature

from click.testing import CliRunner

import bayesdeform as bd
from bayesdeform.cli.inputs import inspect


def test_every_keyword_has_a_flag():
    assert {option.name for option in inspect.params} == set(signature(bd.read_stations).parameters)


def test_flags_reach_the_reader(small):
    observations = small.write("wide.csv", "date,A1\n01/02/2020,1\n02/02/2020,x\n")
    stations = small.write("stations.csv", small.stations_text)
    arguments = [str(observations), "--stations", str(stations), "--missing", "x"]
    assert "--dayfirst" in str(CliRunner().invoke(inspect, arguments).exception)
    assert (
        "2020-01-02 to 2020-02-02"
        in CliRunner().invoke(inspect, [*arguments, "--monthfirst"]).output
    )
