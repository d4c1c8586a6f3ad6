"""What leaves the office: disclosure control, exports and the report."""
