"""Do the bounds hold on real data? Prints the tables of docs/evidence.md."""
