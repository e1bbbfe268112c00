//! Any text parses or is refused, and a script is never cut inside a statement that parses.

#![no_main]

use cordon::protocol::check_syntax;
use cordon::{SqlState, split_statement};

libfuzzer_sys::fuzz_target!(|sql: &str| {
    match check_syntax(sql) {
        Ok(()) => {
            let (first, rest) = split_statement(sql).unwrap_or((sql, ""));
            assert_eq!((check_syntax(first), check_syntax(rest)), (Ok(()), Ok(())));
            // Nor may the next statement be swallowed.
            let script = format!("{sql}\n;SELECT 1");
            assert!(split_statement(&script).is_some());
        }
        Err(error) => assert_ne!(error.state(), SqlState::Internal),
    }
});
