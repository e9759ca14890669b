"""Importing this loads what a worker or a driver needs, sooner than plain imports would."""

import gc

gc.disable()  # imports make no garbage, and looking for it takes a fifth of their time
try:
    import ensemble_inv.engine.tasks  # noqa: F401
finally:
    gc.freeze()
    gc.enable()
