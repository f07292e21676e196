"""Seeds, streams and the synchronisation of a model's draws.

Two objects last for a replication. `seeding.Seeding` sees each seed that the model sets, and mixes
or watches it. `draws.Draws` sees each draw, synchronises it and adds it to the control variates.
Both are fed by stand-ins, which `interception.py` puts in place of each library's generators.
"""
