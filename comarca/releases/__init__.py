"""The store of published versions, their differences and exports."""
