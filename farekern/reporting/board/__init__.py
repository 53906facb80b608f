"""The board's part of the report: the decision in plain words, with no term of the model."""
