"""Time, space, regions and ridge, as the models of areas and of rates share them."""
