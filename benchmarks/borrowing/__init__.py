"""What earlier periods, neighbours, regions and ridge gain, on real figures with added noise."""
