"""The jobs as users call them: a scenario in, results out, and a folder with a report if one is wanted."""
