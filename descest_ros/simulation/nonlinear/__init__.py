"""Trajectories of a nonlinear model, which meet its equations to near rounding.

trajectory.py   the run: noise, waves, a step after another, and the outputs
start.py        a first state in the initial set that meets the constraints, hidden ones too
discrete.py     a step in discrete time, looking ahead as far as the constraints do
continuous.py   a step in continuous time, by collocation
newton.py       the solver that they share
"""
