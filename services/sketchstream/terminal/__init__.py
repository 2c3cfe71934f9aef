"""What the commands print for people: tables, charts and CSV."""
