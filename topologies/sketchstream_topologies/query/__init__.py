"""The plan and render steps of an answer, and what an ask is given."""
