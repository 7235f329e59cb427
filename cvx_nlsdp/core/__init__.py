"""What every layer may use: the Program contract, matrices, limits and optional imports."""
