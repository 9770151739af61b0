"""Fill the unusable cells with chained forests, in the manner of missForest: a baseline for imputation.

From benchmarks/: python -m baselines.chained_forest RULES SURVEY OUT [--seed N] [--jobs N]

The gaps start at their field's median or commonest answer. Then each field in turn is predicted from all the
others by extremely randomised trees, for a few rounds. Of the rules, only the fields' declarations are used:
the imputer does not look for errors, and its records need not pass.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor

from editcheck import read_rules
from editcheck.fields.cells import Column, read_columns
from editcheck.rules.model import Field, RuleSet

# Passes over the incomplete fields.
ROUNDS = 3
FOREST = {"n_estimators": 50, "min_samples_leaf": 3, "max_features": 0.5}
"""Trying half the features at a cut is slower than missForest's square root, but erred less on real data."""
# The decimals to which predicted amounts are rounded.
DECIMALS = 6


def impute(data: pd.DataFrame, rules: RuleSet, seed: int = 0, jobs: int = 1) -> pd.DataFrame:
    """A copy of the data, which hold text, with the gaps filled. A field with no usable cell is left."""
    columns = [column for column in read_columns(rules.fields, data).values() if not column.unusable.all()]
    values = {column.field.name: _first_guess(column) for column in columns}
    features = {column.field.name: _features(column.field, values[column.field.name]) for column in columns}
    # The fields with the fewest gaps go first, so that the harder ones have better predictors.
    incomplete = sorted((c for c in columns if c.unusable.any()), key=lambda column: column.unusable.sum())
    settings = FOREST | {"random_state": seed, "n_jobs": jobs}
    for column in incomplete * ROUNDS if len(columns) > 1 else ():
        field = column.field
        gaps = column.unusable
        others = np.hstack([block for name, block in features.items() if name != field.name])
        target = values[field.name]
        target[gaps] = _predict(field, others[~gaps], target[~gaps], others[gaps], settings)
        features[field.name] = _features(field, target)
    filled = data.copy()
    for column in incomplete:
        field = column.field
        gaps = column.unusable
        filled.loc[gaps, field.name] = [_text(field, value) for value in values[field.name][gaps]]
    return filled


def _first_guess(column: Column) -> np.ndarray:
    """A category is held as its code, with a code for blank too. A legally blank number is NaN."""
    values = column.values.astype(float)
    if column.field.numeric:
        values[column.blank] = np.nan
        given = values[~column.unusable & ~column.blank]
        values[column.unusable] = np.median(given) if len(given) else np.nan
    else:
        values[column.unusable] = np.bincount(values[~column.unusable].astype(int)).argmax()
    return values


def _features(field: Field, values: np.ndarray) -> np.ndarray:
    if not field.numeric:
        return (values[:, None] == np.unique(values)).astype(np.float32)
    # The trees cut at uniformly drawn points, which on skewed amounts would nearly all fall in the tail.
    scaled = np.arcsinh(np.nan_to_num(values))
    return np.column_stack([scaled, np.isnan(values)] if field.optional else [scaled]).astype(np.float32)


def _predict(
    field: Field, known: np.ndarray, answers: np.ndarray, wanted: np.ndarray, settings: dict
) -> np.ndarray:
    if not field.numeric:
        return ExtraTreesClassifier(**settings).fit(known, answers).predict(wanted)
    blank = np.isnan(answers)
    if blank.all():
        return np.full(len(wanted), np.nan)
    amounts = ExtraTreesRegressor(**settings).fit(known[~blank], answers[~blank]).predict(wanted)
    if blank.any():
        amounts[ExtraTreesClassifier(**settings).fit(known, blank).predict(wanted)] = np.nan
    return amounts


def _text(field: Field, value: float) -> str:
    if not field.numeric:
        return (*field.categories, "")[int(value)]
    if np.isnan(value):
        return ""
    if field.kind == "integer":
        return str(round(value))
    return np.format_float_positional(value, DECIMALS, trim="-")


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for argument in ("rules", "survey", "out"):
        cli.add_argument(argument, type=Path)
    cli.add_argument("--seed", type=int, default=0)
    cli.add_argument("--jobs", type=int, default=-1, help="threads; by default one for each core")
    options = cli.parse_args()
    survey = pd.read_csv(options.survey, dtype=str, keep_default_na=False)
    result = impute(survey, read_rules(options.rules), options.seed, options.jobs)
    result.to_csv(options.out, index=False, lineterminator="\n")
