"""The model of the two checkpoints beside it. Never edit or remake them: they stand for a user's.

checkpoint.db has format 2, with synchronised draws and their controls. version_1.db is the same
calibration by release ed47c6b. The arithmetic is exact, so it is the same on every platform.
"""

import random


def stall(price):
    weather = random.random()
    passers_by = random.randint(0, 3)
    return {"sales": 2 * price + 4 * weather + passers_by}
