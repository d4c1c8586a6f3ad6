"""An estimate's inputs in every period that it uses, on one list of domains."""
