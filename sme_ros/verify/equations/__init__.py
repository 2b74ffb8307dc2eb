"""From a robot's streams to equations in the parameters. `stream.py` has the steps in order.

A certificate starts from these equations, so a mistake here can make a bound wrong.
"""
