//! What a policy needs to know about the operations. The caller supplies it.

/// The two names of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OperationName {
    /// As in `CALL`.
    pub call: &'static str,
    /// As in TrustedFlow's policies. Several operations may share it.
    pub policy: &'static str,
}

impl OperationName {
    /// Reading rows with SQL. It has no parameters, and every policy knows it.
    pub const SQL: Self = Self { call: "sql", policy: "OP_SQL" };

    pub(super) fn is(self, name: &str) -> bool {
        name == self.call || name == self.policy || Some(name) == self.policy.strip_prefix("OP_")
    }
}

/// An operation that a policy may name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Operation {
    /// Its names.
    pub name: OperationName,
    /// What may follow `r.op.params.`.
    pub parameters: Vec<(&'static str, ParameterType)>,
}

/// What a parameter can be compared with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ParameterType {
    /// Numbers, whole or not.
    Number,
    /// Any string.
    Text,
    /// One of these strings.
    Choice(&'static [&'static str]),
    /// `true` and `false`.
    Boolean,
    /// Nothing: the language has no lists.
    List,
}
