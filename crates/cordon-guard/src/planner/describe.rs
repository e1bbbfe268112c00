//! What a statement takes and gives, found without running it.
