"""The models `fixed`, `mixed` and `semiparametric`."""
