"""Deliveries on a server: a table or query of a database, and files in an object store."""
