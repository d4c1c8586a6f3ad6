"""The Prefect tasks: each calls one plain function, and records its lineage."""
