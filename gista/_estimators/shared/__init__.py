"""The base classes and helpers on which the estimators are built."""
