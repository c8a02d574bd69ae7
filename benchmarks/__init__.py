"""Long runs: speed, convergence on real data, and calibration. Run each with `python -m`."""
