"""When each of the papers' further forms pays, and when it does not."""
