"""Tables of claims as files state them, in TOML or CSV."""
