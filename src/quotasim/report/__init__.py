"""Results for people: terminal tables, seaborn figures and HTML."""
