"""MODFLOW 6 as the forward model. Its row 0 is north and its layer 0 the top: see `flipped`."""
