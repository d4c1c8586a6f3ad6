"""An estimate's means and cells from a streamed register, in one pass each."""
