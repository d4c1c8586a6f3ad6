"""The Prefect server that the flows run on."""

DATABASE, DATABASE_KEY = "prefect.db", "PREFECT_SERVER_DATABASE_CONNECTION_URL"
# Relative, because a URL cannot hold every character that a store's path can.
DATABASE_URL = f"sqlite+aiosqlite:///{DATABASE}"
