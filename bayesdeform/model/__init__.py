"""The statistical model: its specification, parameters, log density and PyMC graph."""
