"""The seller, who sees only its own statements.

It forecasts as an insurer makes rates: each subscriber's own record, weighted by its credibility (`ratings`);
a level for the whole book, updated by the chosen rule (`experience`, `rules`); and a censored fit of demand
that says what another cap would cost (`curves`).
"""
