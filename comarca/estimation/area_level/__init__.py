"""The model `fay_herriot`."""
