"""SQL on samples of rows, with bounds. `engines` runs it in a process of its own, whose code is in `engine`."""
