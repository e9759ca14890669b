"""``python -m ensemble_inv`` is the command ``ensemble-inv``."""

from ensemble_inv.cli import main

if __name__ == "__main__":
    main()
