"""Mixed models under the logit and log links."""
