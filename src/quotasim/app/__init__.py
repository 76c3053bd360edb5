"""The teaching page. Only `page` and `server` need Solara."""
