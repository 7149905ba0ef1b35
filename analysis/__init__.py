"""Pure functions: properties, steady state, reduction, groups, correlations, uncertainty and fitting."""
