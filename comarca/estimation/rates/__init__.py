"""The models `beta_binomial`, `logit_normal` and `multinomial`."""
