//! An audit trail in which each line holds a hash of the one before.
