//! Row filters and column masks behind a barrier, for any DataFusion program.
