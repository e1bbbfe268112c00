//! How much one statement may ask for.

/// Bounds on one statement. Passing one is a quick refusal, with SQLSTATE 54000 or 54001.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The length of its text, in bytes.
    pub statement_bytes: usize,
    /// How deep parentheses, subqueries, views and rules may nest.
    pub nesting_depth: usize,
    /// Operators in one expression. Arithmetic, `||` and `::` count four each, and joins
    /// and set operations ten.
    pub operator_chain: usize,
    /// Expressions in the plan, once views and `WITH` queries are expanded. A table counts 100, and `AND` or `OR` 50.
    pub plan_size: usize,
    /// The size of one computed value, in bytes.
    pub value_bytes: usize,
    /// The memory that it may hold, in bytes.
    pub memory_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            statement_bytes: 32 << 20,
            nesting_depth: 200,
            operator_chain: 10_000,
            plan_size: 1_000_000,
            value_bytes: 128 << 20,
            memory_bytes: 2 << 30,
        }
    }
}
