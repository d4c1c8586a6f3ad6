"""The store of versions, and the decisions about them."""
