"""Fits a model on a DataFrame, as a job does on a file."""

from editcheck.editing.compiled.compiler import RuleCompiler
from editcheck.editing.model.first_pass import scan_chunk
from editcheck.editing.model.fitting import Scans, fit
from editcheck.editing.options import Options, Task


def fitted(data, rules, tasks=Task.EDIT, **options):
    options = Options(**options)
    scans = Scans(scan_chunk(data, rules, options))
    return fit(RuleCompiler(rules, options.seed), options, scans, tasks, screened=list(rules.fields))
