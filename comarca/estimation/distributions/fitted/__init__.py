"""The predictors that work from fitted values (Veijanen and Lehtonen 2011)."""
