"""The imputation step: a value for every cell that error localisation has chosen."""
