"""Estimators for the paper's predictions. Each takes only what a firm logs, and clusters by subscriber."""
