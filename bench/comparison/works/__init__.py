"""One module for each kind of work. Each `measure` yields the rows of its targets."""
