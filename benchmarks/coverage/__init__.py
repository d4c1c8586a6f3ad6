"""Do intervals and MSE tell the truth under each family's own model?"""
