//! Reads data files as people save them into Arrow batches.
