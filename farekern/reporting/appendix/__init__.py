"""The analyst's part of the report: the paper's tables, the five models and the audit."""
