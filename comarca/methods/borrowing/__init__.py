"""One model for all that area-level fits borrow from: periods, neighbours, regions, covariates."""
