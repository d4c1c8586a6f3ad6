"""What `comarca.Results` shows of itself: a summary, and the report's charts as pictures."""
