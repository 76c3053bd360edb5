"""The validated, frozen description of a world; TOML in and out."""
