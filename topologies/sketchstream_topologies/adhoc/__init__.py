"""Questions that nobody foresaw: SQL, any filter or grouping, and funnels. One planner picks the source of each."""
