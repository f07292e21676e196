"""Finds the cheapest design that meets the limits. Start at `design_search.py`.

The files of this folder share these words:

- A *design* is one value for each parameter.
- A *slack* is how far an output is on the good side of its limit. A *shortfall* is a negative one.
- The *tolerance* is `rtol` times the cost: how much more than the best an answer may cost.
- A *common sample* runs several designs on the same random numbers. It gives their *differences*.
- To *measure* a design is to run it on fresh random numbers. That gives the *level* of its outputs.
- The *model* is the local response surface, a `Surrogate`, and not the user's simulation.
- The *price* of a limit is its Lagrange multiplier: what a unit of its slack costs.
- A *proof* is a sequential test that a design meets every limit. One that passes is *safe*.
"""
