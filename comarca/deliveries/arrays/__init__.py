"""From linked sources to one estimate's sample, design matrix and cells."""
