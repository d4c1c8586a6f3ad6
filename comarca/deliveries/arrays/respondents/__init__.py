"""The survey's side of an estimate: who is in its sample, with which values and design."""
